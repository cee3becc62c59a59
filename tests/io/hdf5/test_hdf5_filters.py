"""Compressed HDF5 files, as the filters' own libraries write them, open without any plugin."""

import h5py
import hdf5plugin
import numpy as np
import pytest
from packed_files import FILTERS, frames


@pytest.fixture
def sm(sm):
    # A process of its own, as HDF5 reads the variable once.
    sm.env["HDF5_PLUGIN_PATH"], sm.prefix = str(sm.folder / "none"), ["env"]
    return sm


def write(sm, values, name="y.h5", **how):
    with h5py.File(sm.folder / name, "w") as file:
        y = file.create_dataset("y", data=values, **how)
        chunks = [y.id.get_chunk_info(i) for i in range(y.id.get_num_chunks())]
    assert any(chunk.filter_mask == 0 for chunk in chunks)
    return chunks


# Threads unpack the first two. HDF5 calls the filter for the others.
LAYOUTS = {
    "frames": ("<u2", {"chunks": (1, 67, 131)}),
    "shuffled boxes": (">f8", {"chunks": (2, 9, 51), "shuffle": True}),
    "small chunks": ("u1", {"chunks": (1, 15, 131)}),
    "checksums": ("<f4", {"chunks": (3, 67, 131), "fletcher32": True}),
}


@pytest.mark.parametrize("packing", FILTERS)
def test_each_filter(sm, packing):
    for kind, layout in LAYOUTS.values():
        values = frames(kind)
        write(sm, values, **layout, **FILTERS[packing])
        assert np.array_equal(sm.read("y.h5"), values)


@pytest.mark.threads
def test_threads_unpack_side_by_side(sm):
    values = np.tile(frames("u2"), (8, 2, 1))
    write(sm, values, chunks=(1, 134, 131), **FILTERS["bitshuffle, lz4"])
    assert np.array_equal(sm.read("y.h5", threads=3), values)


@pytest.mark.parametrize("packing", ["lz4", "bitshuffle, lz4", "blosc, lz4", "zstd"])
def test_noise_that_does_not_shrink(sm, rng, packing):
    values = rng.integers(0, 65536, (3, 50, 41), "u2")
    values[0] = 0
    write(sm, values, chunks=(1, 50, 41), **FILTERS[packing])
    assert np.array_equal(sm.read("y.h5"), values)


@pytest.mark.parametrize("has_plugins", [False, True])
@pytest.mark.parametrize("packing", ["bitshuffle, lz4", "bitshuffle, zstd"])
def test_the_sources_of_a_virtual_dataset(sm, packing, has_plugins):
    values = frames("u2")
    write(sm, values, "part.h5", chunks=(1, 67, 131), **FILTERS[packing])
    layout = h5py.VirtualLayout(values.shape, values.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "y", values.shape)
    with h5py.File(sm.folder / "y.h5", "w") as file:
        file.create_virtual_dataset("y", layout)
    if has_plugins:  # whichever this system has
        del sm.env["HDF5_PLUGIN_PATH"]
    assert np.array_equal(sm.read("y.h5"), values)


@pytest.mark.parametrize(
    "packing", ["blosc, lz4", "bitshuffle, lz4", "bitshuffle, zstd", "lz4", "zstd"]
)
def test_a_chunk_that_is_cut_short_is_refused(sm, packing):
    write(sm, frames("u2"), chunks=(1, 67, 131), **FILTERS[packing])
    with h5py.File(sm.folder / "y.h5", "r+") as file:
        _, chunk = file["y"].id.read_direct_chunk((2, 0, 0))
        file["y"].id.write_direct_chunk((2, 0, 0), chunk[: len(chunk) // 2])
    assert "damaged at frame 2" in sm.fails("sysmat", "convert", "y.h5", "y.npy")


def test_another_filter_is_named(sm):
    write(sm, frames("u2"), chunks=(1, 67, 131), **hdf5plugin.BZip2())
    message = sm.fails("sysmat", "convert", "y.h5", "y.npy")
    assert "bzip2 filter, number 307" in message
    assert "HDF5_PLUGIN_PATH" in message


def test_blosc_with_snappy(sm):
    write(sm, frames("f4"), chunks=(1, 67, 131), **hdf5plugin.Blosc(cname="snappy"))
    assert np.array_equal(sm.read("y.h5"), frames("f4"))
