"""The compression filters of HDF5 that sysmat reads, as h5py's arguments, and data for them."""

import hdf5plugin
import numpy as np

FILTERS = {
    "lzf": {"compression": "lzf"},
    "zstd": hdf5plugin.Zstd(),
    "lz4": hdf5plugin.LZ4(),
    "lz4, in blocks": hdf5plugin.LZ4(nbytes=1000),
    "bitshuffle": hdf5plugin.Bitshuffle(cname="none"),
    "bitshuffle, lz4": hdf5plugin.Bitshuffle(cname="lz4"),
    "bitshuffle, zstd": hdf5plugin.Bitshuffle(cname="zstd"),
    "bitshuffle, in small blocks": hdf5plugin.Bitshuffle(nelems=72, cname="lz4"),
    "blosc, lz4": hdf5plugin.Blosc(cname="lz4"),
    "blosc, its own codec": hdf5plugin.Blosc(cname="blosclz", shuffle=0),
    "blosc, zstd and bits": hdf5plugin.Blosc(cname="zstd", shuffle=2),
}


def frames(kind):
    """Runs of five equal numbers, which use every bit. No size is a multiple of 8."""
    most = 256 if np.dtype(kind).itemsize == 1 else 65536
    values = np.random.default_rng(1).integers(0, most, (5, 67, 27))
    values[:, ::2] = values[:, :1]
    return values.repeat(5, axis=2)[..., :131].astype(kind)
