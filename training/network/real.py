"""Sections of the real data sets whose licences let shipped weights learn from them."""

import numpy as np
from scipy import ndimage

from benchmarks.common import load

from .cells import depth_within
from .synthetic import Section, standardised

#: Each data set with its pixel size in nanometres, and its share of the real patches.
FREE = {
    "snemi": (6.0, 0.42),
    "ac4": (6.0, 0.13),
    "medulla": (10.0, 0.41),
    "fibsem-small": (10.0, 0.04),
}
#: The planes of a volume that are averaged, to look like one thick section.
_THICK = 3


def real_sections(name: str) -> list[Section]:
    """A data set's sections. Cubic voxels give thin and thick ones in all three planes."""
    data, pixel = load(name), FREE[name][0]
    image, sections = standardised(data.image), []
    serial = data.voxel_size is not None and data.voxel_size[0] > 2 * pixel
    if serial:
        depth = np.stack([depth_within(plane, pixel) for plane in data.truth])
    else:
        depth = depth_within(data.truth, pixel)
        depth = ndimage.gaussian_filter(depth, 0.7)  # the labels' borders are ragged
    depth = (depth * (data.truth != 0)).clip(0, 255).astype(np.uint8)
    for axis in (0,) if serial else range(3):
        images, depths = (np.moveaxis(volume, axis, 0) for volume in (image, depth))
        if min(images.shape[1:]) < 100:
            continue
        images = images.astype(np.float32)
        thick = images if serial else ndimage.uniform_filter1d(images, _THICK, axis=0)
        for index, plane in enumerate(depths):
            picture = (thick if index % 3 == 0 else images)[index].astype(np.float16)
            sections.append(Section(picture, np.ascontiguousarray(plane), None, pixel, real=True))
    return sections
