"""Whether the detector passes through the object."""

import numpy as np

from wambte.describe.scanner import Scanner
from wambte.describe.volume import Phantom
from wambte.errors import InputError

_THIN_G_CM3 = 0.02  # Above air, which may well surround the scanner.
_SAMPLES_A_SIDE = 20


def check_clearance(scanner: Scanner, phantom: Phantom) -> list[str]:
    """An error if it does in every view, and a warning if the corner of an object meets it in some."""
    grid, panel = phantom.grid, scanner.detector
    picks = [np.unique(np.linspace(0, n - 1, _SAMPLES_A_SIDE).round().astype(int)) for n in grid.shape]
    solid = np.sum([density[np.ix_(*picks)] for density in phantom.densities], axis=0) > _THIN_G_CM3
    voxels = np.stack([pick[at] for pick, at in zip(picks, np.nonzero(solid), strict=True)][::-1], 1)
    points = (voxels * grid.voxel_mm) @ np.array(grid.axes) + grid.origin_mm
    source, centre, u, v = np.moveaxis(scanner.vectors(), 1, 0)
    normal = np.cross(u, v)
    normal *= np.sign(np.sum(normal * (centre - source), axis=1, keepdims=True))
    touching = 0
    for middle, axes in zip(centre, np.stack([u, v, normal], 1), strict=True):
        along, up, behind = axes @ points.T - (axes @ middle)[:, None]
        if panel.radius_mm:
            behind += along**2 / (2 * panel.radius_mm)
        if behind.max(initial=0) > 0:
            wide, high = np.multiply((panel.columns, panel.rows), panel.pixel_mm) / 2
            touching += bool(np.any((behind > 0) & (np.abs(along) < wide) & (np.abs(up) < high)))
    mend = "check source_to_detector_mm and the volume's origin and voxel size"
    if touching == len(centre):
        raise InputError(f"the detector is inside the object, or the object behind it; {mend}")
    if touching:
        return [
            f"the detector is inside the object in {touching} of {len(centre)} views, whose scatter is "
            f"therefore rough and not that of any real scan; {mend}"
        ]
    return []
