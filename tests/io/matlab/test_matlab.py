"""What MATLAB and Octave save."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from matlab_files import save_v73
from reference import FAN, deviation, noisy_data, same


@pytest.mark.parametrize("version", ["4", "5", "7", "7.3"])
def test_mat_versions(sm, matrix, array, version):
    variables = {"A": matrix, "Z": matrix * 0, "D": matrix.toarray().astype("i2"), "m": array[0]}
    variables["Z"].eliminate_zeros()
    if version == "7.3":
        save_v73(sm.folder / "f.mat", **variables)
    else:
        kind = "4" if version == "4" else "5"
        scipy.io.savemat(sm.folder / "f.mat", variables, format=kind, do_compression=version == "7")
    assert same(sm.unfold("f.mat:A"), matrix)
    assert same(sm.unfold("f.mat:D"), matrix)
    assert same(sm.unfold("f.mat:Z"), matrix * 0)
    assert np.array_equal(sm.read("f.mat:m"), array[0])
    assert np.array_equal(sm.read("f.mat:A"), matrix.toarray())
    assert "A (9x7 sparse)" in sm.fails("sysmat", "convert", "f.mat", "m.npz")
    whole = (sm.folder / "f.mat").read_bytes()
    for kept in (len(whole) * 3 // 4, len(whole) - 9):
        (sm.folder / "cut.mat").write_bytes(whole[:kept])
        assert "cut.mat:A: the MAT-file is cut short" in sm.fails(
            "sysmat", "convert", "cut.mat:A", "m.npz"
        )


@pytest.mark.parametrize("kind", ["f4", "i4", "u1", "?"])
def test_mat_sparse_of_any_stored_type(sm, matrix, kind):
    scipy.io.savemat(sm.folder / "f.mat", {"A": matrix.astype(kind)})
    assert same(sm.unfold("f.mat"), matrix.astype(kind))


@pytest.mark.parametrize("is_compressed", [False, True])
def test_long_sparse_arrays_among_other_members(sm, rng, is_compressed):
    """Each list takes many pieces. The real parts of Z are whole numbers, and the others not."""
    first, second = (scipy.sparse.random(300, 200, 0.3, "csc", random_state=rng) for _ in "ab")
    mixed = (9 * first).ceil() + 1j * second
    cells = np.empty(3, object)
    cells[:] = [first, np.zeros((0, 0)), {"text": "abc", "Z": mixed}]
    variables = {"n": 3, "P": {"x": np.ones(5), "c": cells, "A": second}, "B": first}
    scipy.io.savemat(sm.folder / "f.mat", variables, do_compression=is_compressed)
    both = scipy.sparse.vstack([mixed.real, mixed.imag])
    for name, expected in {"P.c{1}": first, "P.c{3}.Z": both, "P.A": second, "B": first}.items():
        assert deviation(sm.unfold(f"f.mat:{name}").toarray(), expected.toarray()) < 1e-6
    if is_compressed:
        whole = bytearray((sm.folder / "f.mat").read_bytes())
        whole[-1] ^= 1  # of the checksum
        (sm.folder / "bad.mat").write_bytes(whole)
        assert "damaged" in sm.fails("sysmat", "convert", "bad.mat:B", "m.npz")


def test_structs_cells_objects_and_transposes(sm, matrix):
    cell = np.empty((1, 2), object)
    cell[0] = ["words", matrix]
    inside = np.array([[(matrix,)]], [("A", object)])
    variables = {"S": {"inner": {"A": matrix}}, "C": cell, "T": matrix.T}
    scipy.io.savemat(
        sm.folder / "f.mat", variables | {"O": scipy.io.matlab.MatlabObject(inside, "Gsparse")}
    )
    save_v73(sm.folder / "g.mat", S={"inner": {"A": matrix}}, O={"class": "Gsparse", "A": matrix})
    for source in ["f.mat:S.inner.A", "f.mat:C{2}", "g.mat:S.inner.A", "g.mat"]:
        assert same(sm.unfold(source), matrix)
    assert "S.inner.A (9x7 sparse)" in sm.fails("sysmat", "convert", "f.mat:S", "m.npz")
    for source in ["f.mat:O", "f.mat:O.A", "g.mat:O"]:
        assert "save('plain.mat', 'A')" in sm.fails("sysmat", "convert", source, "m.npz")
    options = {"matrix": "f.mat:T", "data": sm.save("y.npy", np.ones(9)), "output": "x.npy"}
    assert "--transpose" in sm.fails("sysmat-solve", **options)
    assert np.array_equal(
        sm.solve("y.npy", "f.mat:T", transpose=True), sm.solve("y.npy", "f.mat:C{2}")
    )


def test_matlabs_order_is_kept(sm, rng):
    matrix = sm.matrix(**{**FAN, "image": "6x4", "pixel": 4})
    y = noisy_data(matrix, rng, 2)
    expected = sm.solve(
        y.reshape(2, 20, 35).transpose(1, 0, 2),
        algorithm="osem",
        subsets=4,
        subset_scheme="interleaved",
    )
    sinograms = y.T.reshape(35, 20, 2, order="F")
    scipy.io.savemat(sm.folder / "f.mat", {"A": matrix, "m": sinograms[..., 0], "stack": sinograms})
    settings = {"algorithm": "osem", "subsets": 4, "matrix": "f.mat:A", "output": "x.mat"}
    for data, image, shape in [
        ("m", None, (24, 1)),
        ("m", "6x4", (6, 4)),
        ("stack", "6x4", (6, 4, 2)),
    ]:
        sm.run("sysmat-solve", data=f"f.mat:{data}", image=image, **settings)
        x = scipy.io.loadmat(sm.folder / "x.mat")["x"]
        assert x.shape == shape
        assert deviation(x.ravel(order="F"), expected.ravel()[: x.size]) < 1e-5
    sm.run(
        "sysmat-solve",
        data="f.mat:m",
        **settings | {"matrix": "A.smx", "subset_scheme": "interleaved"},
    )
    assert "one order that fits" in sm.last.stderr
    assert deviation(scipy.io.loadmat(sm.folder / "x.mat")["x"], expected[0]) < 1e-5


def test_a_v73_matrix_is_read_in_windows_under_a_memory_cap(sm):
    matrix = sm.matrix(geometry="parallel", image=96, views=48, bins=96)
    save_v73(sm.folder / "big.mat", A=matrix)
    sm.run("sysmat-gen", "--import", "big.mat", memory="2M", output="B.smx")
    assert "at a time" in sm.last.stderr
    assert same(sm.unfold("B.smx"), matrix)


def test_estimating_a_windowed_matrix_reads_one_window(sm):
    def bytes_read():  # by this process and its finished children
        return int(Path("/proc/self/io").read_text().split()[1])

    if not Path("/proc/self/io").exists():
        pytest.skip("the system does not count the bytes read")
    matrix = sm.matrix(geometry="parallel", image=96, views=192, bins=96)
    save_v73(sm.folder / "big.mat", A=matrix)
    before = bytes_read()
    options = {"memory": "4M", "image": 96, "bins": 96, "dry_run": True}
    estimate = sm.run("sysmat-gen", "--import", "big.mat", **options).stdout
    assert f"nonzeros: {matrix.nnz}" in estimate.splitlines()
    assert "at a time" in sm.last.stderr
    # Once to count the rows, and once for the window.
    assert bytes_read() - before < 3 * (sm.folder / "big.mat").stat().st_size


def test_what_octave_saves(sm):
    if not shutil.which("octave"):
        pytest.skip("Octave is absent")
    script = """A = sparse([1 3 2], [1 2 4], [1.5 -2 7], 4, 5); V = reshape(1:24, 2, 3, 4);
        r = 0:4.5:9; S.name = 'a scan'; S.c = {pi, full(A)}; S.A = A; E = eye(3);
        save text.mat; save -v7 v7.mat; save -binary binary.mat; save -hdf5 hdf5.mat A V"""
    subprocess.run(["octave", "-qf", "--eval", script], cwd=sm.folder, check=True)
    expected = scipy.sparse.csr_matrix(([1.5, -2, 7], ([0, 2, 1], [0, 1, 3])), (4, 5))
    for file in ["text.mat", "v7.mat"]:
        for name in ["A", "S.A", "S.c{2}"]:
            assert same(sm.unfold(f"{file}:{name}"), expected)
        assert np.array_equal(sm.read(f"{file}:V"), np.arange(1, 25).reshape(2, 3, 4, order="F"))
        assert np.array_equal(sm.read(f"{file}:r"), [[0, 4.5, 9]])
        assert np.array_equal(sm.read(f"{file}:E"), np.eye(3))
    for file in ["binary.mat", "hdf5.mat"]:
        assert "save with -v7" in sm.fails("sysmat", "info", file)
