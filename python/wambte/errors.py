"""The exceptions that wambte raises on purpose."""


class WambteError(Exception):
    """The base of all of them."""


class InputError(WambteError, ValueError):
    """A file, key or value cannot be used. The message names it and the mend."""


class DeviceError(WambteError, RuntimeError):
    """A GPU was asked for and is missing, or failed."""
