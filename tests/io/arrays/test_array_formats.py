"""NPY, NPZ, HDF5, TIFF, NIfTI and raw files, as other programs write them."""

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from reference import PARALLEL, deviation, same

TYPES = ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "g"]


@pytest.mark.parametrize("kind", TYPES)
def test_npy_of_any_real_type_and_order(sm, array, kind):
    for order, byte_order in ["C<", "F>"]:
        values = np.asarray(array, np.dtype(kind).newbyteorder(byte_order), order)
        assert np.array_equal(sm.read(sm.save("a.npy", values)), values.astype("f4"))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("u1", {}),
        (">u2", {"imagej": True}),
        ("f4", {"imagej": True, "truncate": True}),
        ("i2", {"compression": "zlib", "rowsperstrip": 4}),
        ("u4", {"tile": (16, 16)}),
        ("f8", {"bigtiff": True}),
    ],
)
def test_tiff(sm, array, kind, options):
    tifffile.imwrite(sm.folder / "a.tif", array.astype(kind), **options)
    assert np.array_equal(sm.read("a.tif"), array)


def test_hdf5_npz_nifti_and_raw(sm, array):
    with h5py.File(sm.folder / "a.h5", "w") as file:
        file.create_dataset("entry/counts", data=array.astype(">i2"), compression="gzip")
        file["entry/title"] = "words"
    np.savez_compressed(sm.folder / "a.npz", first=array, second=array + 1)
    scaled = nibabel.Nifti2Image((array.T - 1).astype(">i2") * 2, np.eye(4))
    scaled.header.set_slope_inter(0.5, 1)
    scaled.to_filename(sm.folder / "a.nii")
    array.astype(">u2").tofile(sm.folder / "a.dat")
    for source in ["a.h5", "a.h5:/entry/counts", "a.npz:first", "a.nii"]:
        assert np.array_equal(sm.read(source), array)
    raw = {"raw_type": "uint16", "raw_order": "big"}
    assert np.array_equal(sm.read("a.dat", raw_shape="5x6x7", **raw), array)
    assert "420 bytes" in sm.fails("sysmat", "convert", "a.dat", "b.npy", raw_shape="5x6", **raw)
    assert "first (5x6x7), second (5x6x7)" in sm.fails("sysmat", "convert", "a.npz", "b.npy")


def test_data_exchange(sm):
    y = sm.project(0.05 * np.stack([sm.phantom(image=24)] * 2), sm.gen(**PARALLEL))
    counts = 100 + 900 * np.exp(-y.astype(float))
    counts[3, 1, 17] = 100
    with h5py.File(sm.folder / "scan.h5", "w") as file:
        file["exchange/data"] = counts.transpose(1, 0, 2)
        file["exchange/data"].attrs["axes"] = "y:theta:x"
        file["exchange/data_white"] = np.ones((2, 2, 35)) * [[[990]], [[1010]]]
        file["exchange/data_dark"] = np.full((3, 2, 35), 100)
        file["exchange/theta"] = np.arange(20) * np.pi / 20
        file["exchange/theta"].attrs["units"] = "radians"
    assert deviation(sm.solve("scan.h5", slices=0), sm.solve(y, slices=0)) < 1e-5
    sm.solve("scan.h5")
    assert "1 of 1400 bins" in sm.last.stderr
    assert "differ" not in sm.last.stderr
    assert abs(sm.matrix("B.smx", **{**PARALLEL, "angles": "scan.h5"}) - sm.unfold()).max() < 1e-6


def test_scipy_layouts_with_unsorted_duplicates(sm, matrix, rng):
    coo = matrix.tocoo()
    order = rng.permutation(2 * coo.nnz) % coo.nnz
    halves = scipy.sparse.coo_matrix(
        (coo.data[order] / 2, (coo.row[order], coo.col[order])), coo.shape
    )
    by_row = np.argsort(halves.row, kind="stable")
    messy = scipy.sparse.csr_matrix(
        (halves.data[by_row], halves.col[by_row], 2 * matrix.indptr), coo.shape
    )
    for value in [halves, messy, matrix.tocsc().astype("i2"), scipy.sparse.csr_array(matrix)]:
        scipy.sparse.save_npz(sm.folder / "m.npz", value)
        assert same(sm.unfold("m.npz"), matrix)
    scipy.sparse.save_npz(sm.folder / "m.npz", matrix.todia())
    assert "tocsr" in sm.fails("sysmat", "convert", "m.npz", "m.mtx")
