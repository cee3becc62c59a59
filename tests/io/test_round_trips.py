"""What is written in each format reads back."""

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from PIL import Image


@pytest.mark.parametrize("suffix", ["npy", "mat", "h5", "tif", "nii", "nii.gz", "hv", "csv", "txt"])
@pytest.mark.parametrize("seed", range(3))
def test_arrays_round_trip(sm, suffix, seed):
    rng = np.random.default_rng(seed)
    rank = 2 if suffix in ("csv", "txt") else 3 if suffix == "hv" else 2 + seed % 2
    values = (rng.normal(size=rng.integers(2, 9, rank)) * 10.0 ** rng.integers(-30, 30)).astype(
        "f4"
    )
    for name in ("a b", "é:c"):
        sm.run("sysmat", "convert", sm.save("in.npy", values), f"{name}.{suffix}")
        assert np.array_equal(sm.read(f"{name}.{suffix}"), values)
    if suffix != "hv":
        assert (sm.folder / f"a b.{suffix}").read_bytes() == (
            sm.folder / f"é:c.{suffix}"
        ).read_bytes()


def test_other_programs_read_our_arrays(sm, array):
    for suffix in ["mat", "h5", "tif", "raw"]:
        sm.run("sysmat", "convert", sm.save("in.npy", array), f"a.{suffix}")
    assert np.array_equal(scipy.io.loadmat(sm.folder / "a.mat")["x"], array)
    assert np.array_equal(tifffile.imread(sm.folder / "a.tif"), array)
    assert np.array_equal(np.fromfile(sm.folder / "a.raw", "f4"), array.ravel())
    with h5py.File(sm.folder / "a.h5") as file:
        assert np.array_equal(file["exchange/data"], array)
    sm.run("sysmat", "convert", sm.save("in.npy", array[0]), "a.png")
    grey = 255 * (array[0] - array[0].min()) / np.ptp(array[0])
    assert np.abs(np.asarray(Image.open(sm.folder / "a.png")) - grey).max() <= 0.5001


@pytest.mark.parametrize("suffix", ["smx", "mat", "npz", "mtx"])
@pytest.mark.parametrize("seed", range(3))
def test_matrices_round_trip(sm, suffix, seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 40, 2)
    dense = (rng.normal(size=shape) * (rng.uniform(size=shape) < 0.1 * seed)).astype("f4")
    sm.run("sysmat-gen", "--import", sm.save("in.npy", dense), output=f"m.{suffix}")
    assert np.array_equal(sm.unfold(f"m.{suffix}").toarray(), dense)
    if suffix == "mat":
        assert np.array_equal(scipy.io.loadmat(sm.folder / "m.mat")["A"].toarray(), dense)
    if suffix == "mtx":
        assert np.array_equal(scipy.io.mmread(sm.folder / "m.mtx").toarray().astype("f4"), dense)
