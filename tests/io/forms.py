"""Ways to hold one (z, y, x) array, as other programs and libraries write them.

Each takes the array and an empty folder, and gives what a user would pass to us.
"""

import gzip
import json

import dask.array
import h5py
import imageio.v3 as iio
import mrcfile
import numpy as np
import tifffile
import zarr


def axistags(axes):
    return json.dumps({"axes": [{"key": key, "resolution": 0} for key in axes]})


def tiff(array, folder, name="volume.tif", **options):
    tifffile.imwrite(folder / name, array, **options)
    return folder / name


def hdf5(array, folder, dataset="data", name="volume.h5", attributes=(), **options):
    with h5py.File(folder / name, "a") as file:
        file.create_dataset(dataset, data=array, **options).attrs.update(attributes)
    return folder / name


def npy(array, folder, name="volume.npy"):
    np.save(folder / name, array)
    return folder / name


def mrc(array, folder, **header):
    with mrcfile.new(folder / "volume.mrc", np.ascontiguousarray(array)) as file:
        for key, value in header.items():
            setattr(file.header, key, value)
    return folder / "volume.mrc"


def gzipped(path):
    packed = path.with_name(path.name + ".gz")
    packed.write_bytes(gzip.compress(path.read_bytes(), 1))
    path.unlink()
    return packed


def slices(array, folder, name="z{}.png"):
    for z, plane in enumerate(array):
        iio.imwrite(folder / name.format(z + 1), plane, extension=name[name.rindex(".") :].lower())
    return folder


def plain_zarr(array, folder, version=3, **options):
    zarr.create_array(folder / "volume.zarr", data=array, zarr_format=version, **options)
    return folder / "volume.zarr"


def ome_zarr(array, folder, axes="zyx", scale=None, version=2):
    kinds = {"t": "time", "c": "channel"}
    scale = scale or [1] * len(axes)
    halved = tuple(slice(None, None, 2 if axis in "yx" else 1) for axis in axes)
    image = {
        "axes": [
            {"name": a, "type": kinds[a]} if a in kinds else {"name": a, "unit": "nanometer"}
            for a in axes
        ],
        "datasets": [
            {"path": path, "coordinateTransformations": [{"type": "scale", "scale": sizes}]}
            for path, sizes in [
                ("s0", list(scale)),
                ("s1", [size * part.step for size, part in zip(scale, halved, strict=True)]),
            ]
        ],
    }
    attributes = {"multiscales": [image]}
    group = zarr.create_group(
        folder / "volume.ome.zarr",
        zarr_format=version,
        attributes=attributes if version == 2 else {"ome": attributes},
    )
    group.create_array("s0", data=array)
    group.create_array("s1", data=array[halved])
    return folder / "volume.ome.zarr"


def colour(array, alpha=False):
    return np.stack([array] * 3 + [np.full_like(array, 255)] * alpha, axis=-1)


def _page_by_page(array, folder):
    for plane in array:
        tifffile.imwrite(folder / "volume.tif", plane, append=True)
    return folder / "volume.tif"


def _with_strays(array, folder):
    for name in ("Thumbs.db", "._z1.png", ".DS_Store", "notes.txt"):
        (folder / name).write_bytes(b"\0\5\26\7")
    return slices(array, folder)


def _pattern(array, folder):
    slices(array[::-1], folder, "mask{}.png")
    return slices(array, folder) / "z*.png"


def _among_others(array, folder):
    hdf5(array[::-1], folder, "volumes/other")
    return f"{hdf5(array, folder, 'volumes/raw')}:/volumes/raw"


def _accents(array, folder):
    (folder := folder / "mes données [1] @ 5°").mkdir()
    return f"{hdf5(array, folder, 'côté gauche', 'coupe n° 1.h5')}:côté gauche"


def _region(array, folder):
    z, y, x = array.shape
    path = plain_zarr(np.pad(array, 3, mode="reflect"), folder, chunks=(5, 32, 32))
    return f"{path}[z=3:{z + 3},y=3:{y + 3},x=3:{x + 3}]"


def _read_only(array, folder):
    array = array.copy()
    array.flags.writeable = False
    return array


_GREY = {"photometric": "minisblack"}

#: Forms that hold 8-bit and 16-bit values alike.
FORMS = {
    "tiff": lambda a, f: tiff(a, f, **_GREY),
    "tiff without metadata": lambda a, f: tiff(a, f, metadata=None, **_GREY),
    "tiff imagej": lambda a, f: tiff(a, f, imagej=True, metadata={"axes": "ZYX"}),
    "tiff ome": lambda a, f: tiff(a, f, "v.ome.tif", metadata={"axes": "ZYX"}, compression="zlib"),
    "tiff big": lambda a, f: tiff(a, f, "V.TIF", bigtiff=True, **_GREY),
    "tiff lzw": lambda a, f: tiff(a, f, compression="lzw", predictor=True, **_GREY),
    "tiff packbits": lambda a, f: tiff(a, f, compression="packbits", **_GREY),
    "tiff tiled zstd": lambda a, f: tiff(a, f, compression="zstd", tile=(16, 16), **_GREY),
    "tiff big-endian": lambda a, f: tiff(a, f, byteorder=">", **_GREY),
    "tiff big-endian lzw": lambda a, f: tiff(a, f, byteorder=">", compression="lzw", **_GREY),
    "tiff page by page": _page_by_page,
    "tiff rgb": lambda a, f: tiff(colour(a), f, photometric="rgb", compression="zlib"),
    "tiff planar rgb": lambda a, f: tiff(
        np.moveaxis(colour(a), -1, 1), f, photometric="rgb", planarconfig="separate", metadata=None
    ),
    "png slices with strays": _with_strays,
    "png pattern": _pattern,
    "tiff slices": lambda a, f: slices(a, f, "Section {}.TIF"),
    "hdf5": hdf5,
    "hdf5 among others": _among_others,
    "hdf5 as ilastik names it": lambda a, f: hdf5(a, f) / "data",
    "hdf5 gzipped": lambda a, f: gzipped(hdf5(a, f)),
    "hdf5 big-endian": lambda a, f: hdf5(a.astype(a.dtype.newbyteorder(">")), f),
    "hdf5 txyzc": lambda a, f: hdf5(
        a.T[None, ..., None], f, attributes={"axistags": axistags("txyzc")}
    ),
    "hdf5 axes of one": lambda a, f: hdf5(a[None, ..., None], f),
    "hdf5 named axes": lambda a, f: f"{hdf5(a.T, f)}@xyz",
    "hdf5 with accents": _accents,
    "zarr 2": lambda a, f: plain_zarr(a, f, 2),
    "zarr 3 named axes": lambda a, f: plain_zarr(a.T, f, dimension_names=("x", "y", "z")),
    "zarr region": _region,
    "ome-zarr 0.4": lambda a, f: ome_zarr(a[None, None], f, "tczyx"),
    "ome-zarr 0.5": lambda a, f: ome_zarr(a, f, version=3),
    "mrc": mrc,
    "mrc in another order": lambda a, f: mrc(a.transpose(1, 2, 0), f, maps=2, mapr=1, mapc=3),
    "mrc big-endian": lambda a, f: mrc(a.astype(">u2"), f),
    "npy": npy,
    "npy fortran": lambda a, f: npy(np.asfortranarray(a), f),
    "dask": lambda a, f: dask.array.from_array(a, chunks=(5, 32, 32)),
    "zarr array": lambda a, f: zarr.open_array(plain_zarr(a, f), mode="r"),
    "multiscale": lambda a, f: [a, a[::2, ::2, ::2]],
    "read-only": _read_only,
    "not contiguous": lambda a, f: np.repeat(a[::-1], 2, axis=2)[::-1, :, ::2],
    "swapped bytes": lambda a, f: a.astype(a.dtype.newbyteorder(">")),
}

#: Forms for 8-bit values only.
BYTE_FORMS = {
    "png rgb": lambda a, f: slices(colour(a), f),
    "png rgba": lambda a, f: slices(colour(a, alpha=True), f),
    "png grey with alpha": lambda a, f: slices(colour(a, alpha=True)[..., 2:], f),
    "mrc unsigned bytes": lambda a, f: mrc(a.view(np.int8), f, dmin=0, dmax=255),
}
