"""What SimpleITK reads for us: the rare formats and layouts, and where a volume lies."""

import locale
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wambte.errors import InputError
from wambte.io.images.headers import ITK_SUFFIXES
from wambte.io.images.stack import InMemory
from wambte.system.files import check_fits, suffix_of


def read_whole(path: Path) -> InMemory:
    import SimpleITK

    reader = itk_header(path)
    check_fits(reader.GetSize(), 12, path)
    with itk_errors():
        return InMemory(SimpleITK.GetArrayFromImage(reader.Execute()))


def itk_header(path: Path) -> Any:
    """A SimpleITK reader that has read the header and nothing more."""
    import SimpleITK

    reader = SimpleITK.ImageFileReader()
    reader.SetFileName(str(path))
    # ITK picks its reader by the suffix, and knows few in capitals.
    kinds = dict(zip(ITK_SUFFIXES, ("Meta", "Meta", "Nrrd", "Nrrd", "Nifti", "Nifti"), strict=True))
    if kind := kinds.get(suffix_of(path)):
        reader.SetImageIO(kind + "ImageIO")
    with itk_errors():
        reader.ReadImageInformation()
    if reader.GetNumberOfComponents() != 1:
        raise InputError(f"it has {reader.GetNumberOfComponents()} values a pixel; save it as grey values")
    return reader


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
