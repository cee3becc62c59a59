"""What no format may accept."""

import gzip

import h5py
import nibabel
import numpy as np
import scipy.io
import scipy.sparse


def test_nan_and_negative_weights_are_refused_by_name(sm, matrix):
    options = {"matrix": "m.npz", "data": sm.save("y.npy", np.ones(9)), "output": "x.npy"}
    for factor, words in [
        (np.nan, "is NaN"),
        (1e300, "too large"),
        (-1, "negative weights"),
    ]:
        scipy.sparse.save_npz(sm.folder / "m.npz", matrix * factor)
        message = sm.fails("sysmat-solve", **options)
        assert "m.npz" in message
        assert words in message
    sm.run("sysmat-solve", algorithm="cgls", **options)
    assert "complex" in sm.fails(
        "sysmat", "convert", sm.save("c.npy", np.ones(3, complex)), "d.npy"
    )


def test_headers_that_claim_too_much_are_refused_at_once(sm, array):
    npy = (
        (sm.folder / sm.save("a.npy", array))
        .read_bytes()
        .replace(b"(5, 6, 7), }     ", b"(99999,99999,9),}")
    )
    nifti = bytearray(nibabel.Nifti1Image(array, np.eye(4)).to_bytes())
    nifti[42:48] = b"\xff\x7f" * 3
    files = {"a.npy": npy, "a.nii": nifti, "a.nii.gz": gzip.compress(nifti)}
    files["a.mtx"] = b"%%MatrixMarket matrix coordinate real general\n9 9 99999999999\n1 1 1\n"
    files["a.txt"] = b"# name: A\n# type: matrix\n# rows: 999999\n# columns: 999999\n 1\n"
    with h5py.File(sm.folder / "a.h5", "w") as file:
        file.create_dataset("d", (99999, 99999), "f4", chunks=(8, 8))
    for name, content in files.items():
        (sm.folder / name).write_bytes(content)
    for name in [*files, "a.h5"]:
        assert "cut short" in sm.fails("sysmat", "convert", name, "b.npy")
    (sm.folder / "a.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n9 4294967297 0\n"
    )
    assert "limit is 2^31 - 1" in sm.fails("sysmat", "convert", "a.mtx", "b.npz")
    (sm.folder / "a.txt").write_text("# name: A\n# type: cell\n# rows: 1\n# columns: 1\n" * 99)
    assert "nests deeper" in sm.fails("sysmat", "info", "a.txt")


def test_names_from_files_stay_text(sm, array):
    name = '"<b>\x1b[2J\n$(touch x)\\'
    with h5py.File(sm.folder / "a.h5", "w") as file:
        file[name] = file["other"] = array
    assert sm.json("info", "a.h5")["contents"][0]["name"] == '"<b>?[2J?$(touch x)\\'
    assert "\x1b" not in sm.run("sysmat", "info", "a.h5").stdout
    assert "\x1b" not in sm.fails("sysmat", "convert", "a.h5", "b.npy")
