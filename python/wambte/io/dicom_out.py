"""A volume written as a DICOM CT series."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from wambte.describe.volume import Volume
from wambte.errors import InputError
from wambte.io.images.dicom_files import CT_IMAGE

_MOST_STORED = 32767


def write_series(folder: Path, volume: Volume) -> None:
    """As 16-bit CT images of no patient: whole HU, or a finer step for values that are not HU."""
    import pydicom
    from pydicom.uid import ExplicitVRLittleEndian, generate_uid
    from pydicom.valuerep import format_number_as_ds

    def decimals(values: Any) -> list[str]:
        return [format_number_as_ds(float(value)) for value in np.ravel(values)]

    grid, largest = volume.grid, max(-float(volume.values.min()), float(volume.values.max()))
    if not np.isfinite(largest):
        raise InputError("DICOM cannot hold NaN or infinity; replace them")
    in_hu = largest > 50  # No material attenuates 50 per mm at these energies.
    slope = max(float(f"{1.001 * largest / _MOST_STORED:.4g}"), 1.0 if in_hu else 1e-12)
    date, clock = time.strftime("%Y%m%d %H%M%S").split()
    unknown = (
        "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition", "StudyID", "KVP",
        "AccessionNumber", "ReferringPhysicianName", "PositionReferenceIndicator", "Manufacturer",
        "Laterality",
    )  # fmt: skip
    common: Any = {
        **dict.fromkeys(unknown),
        **{name + "UID": generate_uid() for name in ("StudyInstance", "SeriesInstance", "FrameOfReference")},
        "SOPClassUID": CT_IMAGE,
        "Modality": "CT",
        "ImageType": ["DERIVED", "SECONDARY", "AXIAL"],
        "SeriesDescription": "wambte",
        "StudyDate": date,
        "StudyTime": clock,
        "SeriesNumber": 1,
        "AcquisitionNumber": 1,
        "ImageOrientationPatient": decimals(grid.axes[:2]),
        "PixelSpacing": decimals(grid.voxel_mm[1::-1]),
        "SliceThickness": decimals(grid.voxel_mm[2])[0],
        "RescaleIntercept": 0,
        "RescaleSlope": decimals(slope)[0],
        "RescaleType": "HU" if in_hu else "US",
    }
    folder.mkdir()
    for z, layer in enumerate(volume.values):
        image = pydicom.Dataset()
        image.update(common)
        image.SOPInstanceUID, image.InstanceNumber = generate_uid(), z + 1
        image.ImagePositionPatient = decimals(grid.origin_mm + z * grid.voxel_mm[2] * np.array(grid.axes[2]))
        image.set_pixel_data(
            np.rint(layer / slope).astype("<i2"), "MONOCHROME2", 16, generate_instance_uid=False
        )
        image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        image.save_as(folder / f"{z + 1:05d}.dcm", enforce_file_format=True)
