"""Matrices as their makers leave them: with many axes, in HDF5 groups, and complex."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from matlab_files import add_header, mark, save_v73
from reference import deviation, solve


def sparse_values(rng, shape, kind=float):
    values = rng.uniform(0.1, 1, shape) * (rng.uniform(size=shape) < 0.4)
    if kind is complex:
        values = values + 1j * rng.normal(size=shape) * (rng.uniform(size=shape) < 0.4)
    return values


def stacked(values):
    return np.concatenate([values.real, values.imag])


def as_matlab_pairs(values):
    pairs = np.empty(values.shape, [("real", "f8"), ("imag", "f8")])
    pairs["real"], pairs["imag"] = values.real, values.imag
    return pairs


def write_dense(folder, kind, values, name="a"):
    """Returns the source, and the order in which its axes are flattened."""
    if kind in ("npy", "fortran"):
        np.save(folder / f"{name}.npy", np.asarray(values, order="C" if kind == "npy" else "F"))
        return f"{name}.npy", "C"
    if kind == "npz":
        np.savez(folder / f"{name}.npz", A=values, note="text", version=2)
        return f"{name}.npz", "C"
    if kind == "h5":
        with h5py.File(folder / f"{name}.h5", "w") as file:
            file.create_dataset("run/A", data=values, compression="gzip")
        return f"{name}.h5", "C"
    if kind == "mat":
        scipy.io.savemat(folder / f"{name}.mat", {"A": values})
    else:
        with h5py.File(folder / f"{name}.mat", "w", userblock_size=512) as file:
            plain = as_matlab_pairs(values) if np.iscomplexobj(values) else values
            mark(file.create_dataset("A", data=np.atleast_2d(plain).T), "double")
        add_header(folder / f"{name}.mat")
    return f"{name}.mat:A", "F"


DENSE = ["npy", "fortran", "npz", "h5", "mat", "v73"]


@pytest.mark.parametrize("kind", DENSE)
@pytest.mark.parametrize(
    ("rows", "image"), [((11,), (4, 5)), ((3, 7), (4, 5)), ((3, 7), (20,)), ((3, 7), (2, 4, 5))]
)
def test_an_array_splits_where_the_image_or_the_data_say(sm, rng, kind, rows, image):
    values = sparse_values(rng, rows + image)
    source, order = write_dense(sm.folder, kind, values)
    matrix = values.reshape(np.prod(rows), -1, order=order)
    fastest_first = image[::-1] if order == "C" else image
    sizes = "x".join(map(str, fastest_first))
    assert deviation(sm.unfold(source, image=sizes).toarray(), matrix) < 1e-7

    data = np.tensordot(values, rng.uniform(size=image), len(image))
    given, _ = write_dense(sm.folder, kind, data, "y")
    flat = data.ravel(order)
    expected = solve("osem", scipy.sparse.csr_matrix(matrix), flat, [np.arange(flat.size)], 3)
    result = sm.solve(given, source, iterations=3)
    assert result.shape == fastest_first[::-1]
    assert deviation(result.ravel(), expected) < 1e-5
    is_transposed = order == "F" and len(image) > 1
    assert sm.last.stderr.count("warning") == is_transposed
    assert ("out.npy holds the image transposed" in sm.last.stderr) == is_transposed


def test_a_picture_for_each_line_serves_a_table_of_times(sm, rng):
    values = sparse_values(rng, (9, 4, 5))
    data = np.tensordot(values, rng.uniform(size=(4, 5, 6)), 2)
    matrix = scipy.sparse.csr_matrix(values.reshape(9, 20))
    expected = [solve("osem", matrix, y, [np.arange(9)], 3).reshape(4, 5) for y in data.T]
    sm.gen(**{"import": sm.save("a.npy", values)})
    sm.save("last.npy", values.transpose(1, 2, 0))
    for source, how in [
        ("a.npy", {}),
        ("A.smx", {}),
        ("last.npy", {"transpose": True}),
        ("last.npy", {"image": "5x4"}),
    ]:
        assert deviation(sm.solve(data, source, iterations=3, **how), np.array(expected)) < 1e-5


def test_axes_that_do_not_split_are_refused_with_their_sizes(sm, rng):
    def refusal(shape, **how):
        given = {"import": sm.save("a.npy", np.ones(shape)), "output": "A.smx"}
        return sm.fails("sysmat-gen", **given, **how)

    assert "3x7x4x5; say with --image" in refusal((3, 7, 4, 5))
    assert "9x4x5, and no axes at either end make --image 6x5" in refusal((9, 4, 5), image="6x5")
    assert "an image of 5x4, and --image is 4x5" in refusal((9, 4, 5), image="4x5")
    assert "more than 8 axes" in refusal((2,) * 9, image="2x2")


def test_a_large_dataset_is_read_in_boxes(sm, rng):
    values = np.zeros((2, 3, 200_000), np.float32)
    values.ravel()[rng.integers(0, values.size, 900)] = rng.uniform(1, 2, 900)
    with h5py.File(sm.folder / "a.h5", "w") as file:
        file["A"] = values
    assert np.array_equal(sm.unfold("a.h5", image=200_000).toarray(), values.reshape(6, -1))


def write_group(group, matrix, maker):
    if matrix.format == "coo":
        group["row"], group["col"] = matrix.row, matrix.col
    else:
        group["indptr"], group["indices"] = matrix.indptr, matrix.indices
    group.create_dataset("data", data=matrix.data, compression="gzip")
    if maker == "anndata":
        group.attrs.update({"encoding-type": f"{matrix.format}_matrix", "shape": matrix.shape})
    elif maker == "h5sparse":
        group.attrs.update({"h5sparse_format": matrix.format, "h5sparse_shape": matrix.shape})
    elif maker == "scipy":
        group["format"], group["shape"] = np.bytes_(matrix.format), matrix.shape
    elif maker == "shape":
        group["shape"] = matrix.shape


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
@pytest.mark.parametrize("maker", ["anndata", "h5sparse", "scipy", "shape"])
def test_sparse_groups(sm, rng, layout, maker):
    for place, kind in ("/", float), ("model/A", complex):
        values = sparse_values(rng, (12, 9 if maker == "shape" else 12), kind)
        values[-1] = values[:, -1] = 0
        with h5py.File(sm.folder / "a.h5", "w") as file:
            matrix = scipy.sparse.csr_matrix(values).asformat(layout)
            write_group(file.require_group(place), matrix, maker)
        expected = stacked(values) if kind is complex else values
        for source in "a.h5", f"a.h5:{place}":
            assert deviation(sm.unfold(source).toarray(), expected) < 1e-7
            assert "warning" not in sm.last.stderr


def test_a_group_longer_than_a_piece(sm, rng):
    matrix = scipy.sparse.random(140_000, 50, 0.03, "csr", np.float32, rng)
    with h5py.File(sm.folder / "a.h5", "w") as file:
        write_group(file, matrix, "anndata")
    sm.gen(**{"import": "a.h5"}, memory="1M")
    assert (sm.unfold() != matrix).nnz == 0


def test_what_a_group_leaves_unsaid_is_named(sm, rng):
    values = sparse_values(rng, (8, 8))
    values[0, -2], values[:, -1] = 1, 0
    with h5py.File(sm.folder / "a.h5", "w") as file:
        write_group(file.create_group("square"), scipy.sparse.csr_matrix(values), "shape")
        write_group(file.create_group("bare"), scipy.sparse.csr_matrix(values), None)
    assert "square (8x8 sparse)" in sm.fails("sysmat", "convert", "a.h5", "b.npz")
    assert deviation(sm.unfold("a.h5:square").toarray(), values) < 1e-7
    assert "is taken as CSR" in sm.last.stderr
    assert sm.unfold("a.h5:bare").shape == (8, 7)
    assert "--matrix-shape" in sm.last.stderr
    assert sm.unfold("a.h5:bare", matrix_shape="8x9").shape == (8, 9)
    assert "warning" not in sm.last.stderr


@pytest.mark.parametrize(
    ("member", "values", "words"),
    [
        ("indptr", [0, 1, 2], "3 offsets for 3 rows"),
        ("indptr", [1, 2, 3, 4], "must start at 0"),
        ("indptr", [0, 2, 1, 3], "go from 2 to 1"),
        ("indptr", [0, 1, 2, 9], "3 indices and 3 weights for 9 entries"),
        ("indices", [0, 1, 7], "column 7 (from 0) lies outside the 3x3 matrix"),
        ("indices", [0, -1, 2], "lies outside"),
        ("data", [1, np.nan, 1], "is NaN"),
        ("data", np.ones((3, 2, 2)), "one list of numbers"),
        ("data", [b"a", b"b", b"c"], "one list of numbers"),
    ],
)
def test_a_damaged_group_is_refused(sm, member, values, words):
    with h5py.File(sm.folder / "a.h5", "w") as file:
        write_group(file, scipy.sparse.identity(3, format="csr"), "anndata")
        del file[member]
        file[member] = values
    message = sm.fails("sysmat", "convert", "a.h5", "b.npz")
    assert "a.h5" in message
    assert words in message


def test_matlabs_group_in_a_plain_hdf5_file(sm, matrix):
    save_v73(sm.folder / "a.mat", A=matrix)
    with h5py.File(sm.folder / "a.mat") as old, h5py.File(sm.folder / "a.h5", "w") as new:
        old.copy("A", new)
    assert (sm.unfold("a.h5") != matrix).nnz == 0


@pytest.mark.parametrize("kind", DENSE)
@pytest.mark.parametrize("rows", [(30,), (5, 6)])
def test_a_complex_matrix_has_a_real_image(sm, rng, kind, rows):
    values = sparse_values(rng, (*rows, 3, 4), complex)
    source, order = write_dense(sm.folder, kind, values)
    matrix = stacked(values.reshape(30, 12, order=order))
    sm.gen(**{"import": source}, image="4x3" if order == "C" else "3x4")
    assert deviation(sm.unfold().toarray(), matrix) < 1e-7
    data = rng.normal(size=(*rows, 7)) + 1j * rng.normal(size=(*rows, 7))
    best = np.linalg.lstsq(matrix, stacked(data.reshape(30, 7, order=order)))[0].T
    how = {"algorithm": "cgls", "iterations": 40}
    one, _ = write_dense(sm.folder, kind, data[..., 0], "one")
    assert deviation(sm.solve(one, source, **how).ravel(), best[0]) < 1e-4
    many, _ = write_dense(sm.folder, kind, data, "many")
    assert deviation(sm.solve(many, **how).reshape(7, 12), best) < 1e-4
    image = rng.uniform(size=12)
    assert deviation(sm.solve(sm.project(image), **how).ravel(), image) < 1e-4


def test_complex_sparse_files(sm, rng):
    values = sparse_values(rng, (7, 7), complex)
    matrix = scipy.sparse.csc_matrix(values)
    scipy.sparse.save_npz(sm.folder / "a.npz", matrix)
    scipy.sparse.save_npz(sm.folder / "b.npz", matrix.astype(np.complex64).tocoo())
    scipy.io.savemat(sm.folder / "a.mat", {"A": matrix}, do_compression=True)
    scipy.io.savemat(sm.folder / "b.mat", {"A": matrix}, format="4")
    scipy.io.mmwrite(sm.folder / "a.mtx", matrix)
    scipy.io.mmwrite(sm.folder / "b.mtx", values)
    save_v73(sm.folder / "c.mat", A=matrix.real + matrix.imag * 1e-3)
    with h5py.File(sm.folder / "c.mat", "r+") as file:
        del file["A/data"]
        file["A/data"] = as_matlab_pairs(matrix.data)
    for name in "a.npz", "b.npz", "a.mat", "b.mat", "c.mat", "a.mtx", "b.mtx":
        assert deviation(sm.unfold(name).toarray(), stacked(values)) < 1e-7, name
    assert deviation(sm.unfold("a.npz", transpose=True).toarray(), stacked(values.T)) < 1e-7
    for symmetry, whole in [
        ("hermitian", values + values.conj().T),
        ("symmetric", values + values.T),
        ("skew-symmetric", values - values.T),
    ]:
        scipy.io.mmwrite(sm.folder / "a.mtx", scipy.sparse.coo_matrix(whole), symmetry=symmetry)
        assert deviation(sm.unfold("a.mtx").toarray(), stacked(whole)) < 1e-7


def test_complex_and_real_are_not_mixed_up(sm, rng):
    values = sparse_values(rng, (6, 4), complex)
    sm.save("complex.npy", values)
    sm.save("real.npy", values.real)
    how = {"algorithm": "cgls", "output": "x.npy"}
    for data in np.ones(6), np.ones((6, 4)):
        message = sm.fails("sysmat-solve", matrix="complex.npy", data=sm.save("y.npy", data), **how)
        assert "6 complex values, or 12 real ones" in message
    sm.save("y.npy", np.ones(6, complex))
    assert "complex" in sm.fails("sysmat-solve", matrix="real.npy", data="y.npy", **how)
    sm.save("y.npy", np.ones(5, complex))
    message = sm.fails("sysmat-solve", matrix="complex.npy", data="y.npy", **how)
    assert "its shape is 5, but complex.npy takes data of shape 6" in message
    scipy.sparse.save_npz(sm.folder / "a.npz", scipy.sparse.csr_matrix(values))
    assert "complex" in sm.fails("sysmat", "convert", "a.npz", "b.npy")


def test_what_octave_saves(sm):
    if not shutil.which("octave"):
        pytest.skip("Octave is absent")
    script = """rand('seed', 1); S = sprand(12, 6, 0.6) + 1i * sprand(12, 6, 0.6); D = full(S);
        N = reshape(D, 3, 4, 2, 3); x = rand(2, 3); y = reshape(S * x(:), 3, 4);
        save('-text', 'a.txt'); save('-v7', 'a.mat', 'S', 'D', 'N', 'x', 'y');"""
    subprocess.run(["octave", "-qf", "--eval", script], cwd=sm.folder, check=True)
    known = scipy.io.loadmat(sm.folder / "a.mat")
    for file in "a.txt", "a.mat":
        for name in "SDN":
            matrix = sm.unfold(f"{file}:{name}", image="2x3").toarray()
            assert deviation(matrix, stacked(known["D"])) < 1e-7
            image = sm.solve(f"{file}:y", f"{file}:{name}", algorithm="cgls", iterations=20)
            assert deviation(image.ravel(), known["x"].ravel("F")) < 1e-4


def test_long_matrix_market_text_is_read_in_pieces(sm, rng):
    matrix = scipy.sparse.random(500, 400, 0.25, "csr", np.float32, rng)
    scipy.io.mmwrite(sm.folder / "a.mtx", matrix.astype(float), precision=17)
    text = (sm.folder / "a.mtx").read_text()
    assert len(text) > 1 << 20
    for encoding, ending in ("ascii", "\r\n"), ("utf-16", "\n"), ("ascii", "\r"):
        (sm.folder / "a.mtx").write_text(text, encoding, newline=ending)
        sm.gen(**{"import": "a.mtx"}, symmetry="off")
        assert (sm.unfold() != matrix).nnz == 0
    (sm.folder / "a.mtx").write_text(text + "1 x 2\n")
    line = text.count("\n") + 1
    assert f"line {line} is not an entry" in sm.fails("sysmat", "convert", "a.mtx", "b.npz")


def test_a_tokamak_as_it_is_stored(sm, data):
    lines, signals = data / "plasma/projections.npy", data / "plasma/signals_data.npy"
    images = sm.solve(signals, lines, iterations=20)
    assert images.shape == (733, 15, 15)
    matrix = scipy.sparse.csr_matrix(np.load(lines).reshape(32, -1))
    expected = solve("osem", matrix, np.load(signals)[:, 300], [np.arange(32)], 20)
    assert deviation(images[300].ravel(), expected) < 1e-4


def test_times_with_no_signal_do_not_set_the_prior(sm, rng):
    y, x = np.mgrid[-4:5, -4:5]
    angles, offsets = np.linspace(0, 3, 6)[:, None, None, None], np.arange(-4, 5)[:, None, None]
    lines = np.maximum(1 - abs(x * np.cos(angles) + y * np.sin(angles) - offsets), 0)
    np.save(sm.folder / "lines.npy", lines.reshape(-1, 9, 9))
    signal = np.tensordot(lines, np.exp(-(x**2 + y**2) / 8)).ravel()
    table = np.outer(signal, np.arange(20) < 4) + abs(rng.normal(0, 0.01, (54, 20)))
    alone = sm.solve(table[:, :4], "lines.npy", algorithm="pwls")
    for slab in (None, 3):
        images = sm.solve(table, "lines.npy", algorithm="pwls", slab=slab)
        assert "slices 0:4 set the prior" in sm.last.stderr
        assert "stopped short" not in sm.last.stderr
        assert deviation(images[:4], alone) < 1e-2


def test_axes_between_matlabs_files_and_others_are_never_reversed_in_silence(sm, rng):
    values, image = sparse_values(rng, (90, 5, 5)), rng.uniform(1, 2, (5, 5))
    np.save(sm.folder / "y.npy", np.tensordot(values, image))
    sources = {kind: write_dense(sm.folder, kind, values)[0] for kind in ("npy", "mat")}
    starts = {kind: write_dense(sm.folder, kind, image, "start")[0] for kind in ("npy", "mat")}
    for kind, source in sources.items():
        sm.run("sysmat-gen", "--import", source, output="a.smx")
        for other, start in starts.items():
            how = {"matrix": "a.smx", "data": "y.npy", "algorithm": "cgls", "iterations": 60}
            sm.run("sysmat-solve", **how, start=start, output=f"x.{other}")
            assert ("holds the image transposed" in sm.last.stderr) == (kind != other)
            assert ("is taken transposed" in sm.last.stderr) == (kind != other)
            path = sm.folder / f"x.{other}"
            result = np.load(path) if other == "npy" else scipy.io.loadmat(path)["x"]
            assert deviation(result, image if kind == other else image.T) < 1e-4
    parts = ["--import", sources["npy"], "--import", sources["mat"]]
    assert "different orders" in sm.fails("sysmat-gen", *parts, output="b.smx")
