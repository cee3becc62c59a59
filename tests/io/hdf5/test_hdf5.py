"""HDF5 files as beamlines write them."""

import h5py
import numpy as np
import pytest
from reference import PARALLEL


@pytest.fixture
def integrals(rng):
    return rng.uniform(0, 2, (5, 4, 6))


def counts_of(integrals):
    return 100 + 900 * np.exp(-integrals)


def write_exchange(group, integrals, axes=(0, 1, 2)):
    frames = np.ones((3, *integrals.shape[1:]))
    parts = {"data": counts_of(integrals), "data_white": 1000 * frames, "data_dark": 100 * frames}
    for name, values in parts.items():
        group[name] = values.transpose(axes)
        group[name].attrs["axes"] = ":".join(["theta", "y", "x"][axis] for axis in axes)


@pytest.mark.parametrize("how", ["soft", "hard", "external", "latest", "user block", "x:y:theta"])
def test_links_versions_and_axes(sm, integrals, how):
    options = {"latest": {"libver": "latest"}, "user block": {"userblock_size": 4096}}.get(how, {})
    with h5py.File(sm.folder / "scan.h5", "w", **options) as file:
        if how == "external":
            with h5py.File(sm.folder / "other.h5", "w") as other:
                write_exchange(other.create_group("a"), integrals)
            file["exchange"] = h5py.ExternalLink("other.h5", "/a")
        elif how in ("soft", "hard"):
            write_exchange(file.create_group("a"), integrals)
            file["exchange"] = h5py.SoftLink("/a") if how == "soft" else file["a"]
            file["a/loop"] = h5py.SoftLink("/a")
        else:
            axes = (2, 1, 0) if ":" in how else (0, 1, 2)
            write_exchange(file.create_group("exchange"), integrals, axes)
    assert sm.read("scan.h5") == pytest.approx(integrals, abs=1e-5)
    assert sm.read("scan.h5", slices=2) == pytest.approx(integrals[:, 2], abs=1e-5)


@pytest.mark.parametrize("name", ["exchange/data", "exchange/data_dark", "virtual"])
def test_a_missing_file_is_named(sm, integrals, name):
    with h5py.File(sm.folder / "scan.h5", "w") as file:
        write_exchange(file.create_group("exchange"), integrals)
        if name == "virtual":
            layout = h5py.VirtualLayout(integrals.shape, "f4")
            layout[:] = h5py.VirtualSource("gone.h5", "data", integrals.shape)
            del file["exchange/data"]
            file.create_virtual_dataset("exchange/data", layout)
        else:
            del file[name]
            file[name] = h5py.ExternalLink("gone.h5", "/data")
    assert "gone.h5" in sm.fails("sysmat", "convert", "scan.h5", "out.npy")


def test_a_given_white_keeps_the_darks_of_the_file(sm, integrals):
    with h5py.File(sm.folder / "scan.h5", "w") as file:
        write_exchange(file.create_group("exchange"), integrals)
    white = sm.save("white.npy", np.full((4, 6), 1000))
    assert sm.read("scan.h5", white=white) == pytest.approx(integrals, abs=1e-5)
    assert sm.read("scan.h5", white=white, slices="1:3") == pytest.approx(
        integrals[:, 1:3], abs=1e-5
    )


def test_nxtomo_frames_are_sorted_out(sm, integrals):
    keys = np.array([2, 1, 0, 0, 3, 0, 1, 0, 0, 2])
    frames = np.choose(keys, [0, 1000, 100, 7])[:, None, None] * np.ones((4, 6))
    frames[keys == 0] = counts_of(integrals)
    with h5py.File(sm.folder / "scan.nxs", "w") as file:
        file["entry/instrument/detector/data"] = frames
        file["entry/instrument/detector/image_key"] = keys
        file["entry/sample/rotation_angle"] = np.radians(np.arange(10) * 10)
        file["entry/sample/rotation_angle"].attrs["units"] = "rad"
        file["entry/data/data"] = h5py.SoftLink("/entry/instrument/detector/data")
    assert sm.read("scan.nxs") == pytest.approx(integrals, abs=1e-5)
    assert sm.read("scan.nxs", slices=1) == pytest.approx(integrals[:, 1], abs=1e-5)
    scan = {"geometry": "parallel", "image": 4, "bins": 6}
    listed = sm.matrix(**scan, angles=[20, 30, 50, 70, 80])
    assert abs(sm.matrix(**scan, angles="scan.nxs") - listed).max() < 1e-6


def test_slices_of_a_volume_are_its_planes(sm, rng):
    sm.gen(**PARALLEL)
    volume = rng.uniform(size=(5, 24, 24))
    sm.run("sysmat", "convert", sm.save("x.npy", volume), "x.h5")
    assert np.array_equal(sm.project("x.h5", slices=3), sm.project(volume[3]))
