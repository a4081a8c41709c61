"""What SimpleITK reads for us: the rare formats and layouts, and where a volume lies."""

import locale
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wambte.errors import InputError
from wambte.io.images.headers import ITK_SUFFIXES
from wambte.io.images.stack import InMemory
from wambte.system.files import check_fits, suffix_of

_NO_TEXT = re.compile("[\ud800-\udfff]")  # How Python holds the bytes of a name that it cannot decode.


def read_whole(path: Path) -> InMemory:
    import SimpleITK

    reader = itk_header(path)
    check_fits(reader.GetSize(), 12, path)
    with itk_errors(), itk_name(path) as name:
        reader.SetFileName(name)
        return InMemory(SimpleITK.GetArrayFromImage(reader.Execute()))


def itk_header(path: Path) -> Any:
    """A SimpleITK reader that has read the header and nothing more."""
    import SimpleITK

    reader = SimpleITK.ImageFileReader()
    # ITK picks its reader by the suffix, and knows few in capitals.
    kinds = dict(zip(ITK_SUFFIXES, ("Meta", "Meta", "Nrrd", "Nrrd", "Nifti", "Nifti"), strict=True))
    if kind := kinds.get(suffix_of(path)):
        reader.SetImageIO(kind + "ImageIO")
    with itk_errors(), itk_name(path) as name:
        reader.SetFileName(name)
        reader.ReadImageInformation()
    if reader.GetNumberOfComponents() != 1:
        raise InputError(f"it has {reader.GetNumberOfComponents()} values a pixel; save it as grey values")
    return reader


@contextmanager
def itk_name(path: Path) -> Iterator[str]:
    """SimpleITK ends the process on a path that is not UTF-8, so such a one is reached through links."""
    if not _NO_TEXT.search(str(path)):
        yield str(path)
        return
    with tempfile.TemporaryDirectory() as scratch:
        if _NO_TEXT.search(path.name):
            if suffix_of(path) in (".mhd", ".nhdr", ".hdr") or _NO_TEXT.search(path.suffix):
                raise InputError("its name is not in UTF-8; rename it")
            (link := Path(scratch, "image" + suffix_of(path))).symlink_to(path.absolute())
            yield str(link)
        else:
            (link := Path(scratch, "folder")).symlink_to(path.absolute().parent)
            yield str(link / path.name)


@contextmanager
def kept_locale() -> Iterator[None]:
    """Some of ITK's formats leave the process in the C locale, where Python takes text as ASCII."""
    before = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        if locale.setlocale(locale.LC_ALL) != before:
            locale.setlocale(locale.LC_ALL, before)


@contextmanager
def itk_errors() -> Iterator[None]:
    try:
        with kept_locale():
            yield
    except RuntimeError as error:
        reason = str(error).strip().splitlines()[-1].split("ERROR: ")[-1]
        raise InputError(
            f"it cannot be read as an image ({reason}); give TIFF, MetaImage, NRRD, NIfTI or .npy"
        ) from error
