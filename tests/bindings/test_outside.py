"""Matrices in parts, over a mask, of many axes and complex, from Python."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from conftest import IS_SANITIZED
from reference import deviation


@pytest.mark.filterwarnings("error")
def test_parts_over_a_support(library, tmp_path, rng):
    inside = rng.uniform(size=(6, 7)) < 0.7
    parts = [scipy.sparse.random(40, inside.sum(), 0.3, "csr", rng=rng) for _ in range(3)]
    paths = [tmp_path / f"part{i}.npz" for i in range(3)]
    for path, part in zip(paths, parts, strict=True):
        scipy.sparse.save_npz(path, part)
    image = rng.uniform(size=inside.shape) * inside
    data = sum(parts) @ image[inside]
    how = {"algorithm": "cgls", "iterations": 60}
    matrices = [
        library.load(paths, join="sum", support=inside),
        library.load(tmp_path / "part*.npz", join="sum", support=inside),
        library.from_scipy(sum(parts), support=inside),
    ]
    for matrix in [*matrices, pickle.loads(pickle.dumps(matrices[0]))]:
        assert matrix.image_shape == inside.shape
        assert deviation(matrix @ image.ravel(), data) < 1e-6
        assert deviation(library.solve(matrix, data, **how), image) < 1e-3
    result = library.reconstruct(data, matrix=paths, join="sum", support=inside, **how)
    assert deviation(result, image) < 1e-3
    with pytest.raises(library.SysmatError, match=f"{inside.sum()} columns.* 42 pixels"):
        library.from_scipy(parts[0], support=np.ones((6, 7)))


def test_streamed_parts_outlast_the_call_that_opened_them(library, tmp_path, rng):
    parts = rng.uniform(size=(3, 300, 200)).astype("f4")
    for i, part in enumerate(parts):
        part.tofile(tmp_path / f"part{i}.raw")
    matrix = library.load(
        tmp_path / "part%d.raw", raw_shape=(300, 200), raw_type="float32", memory="1M"
    )
    image = rng.uniform(size=200)
    assert deviation(matrix @ image, np.vstack(parts) @ image) < 1e-6


@pytest.mark.parametrize("kind", ["i2", "i4", "i8", "?", "f4", "f8", "c8", "c16"])
def test_weights_of_any_type(library, rng, kind):
    values = rng.integers(0, 3, (9, 7)) * (1 - 2j if kind[0] == "c" else 1)
    matrix = scipy.sparse.csc_matrix(values.astype(kind))
    whole = matrix.toarray()
    expected = np.vstack([whole.real, whole.imag]) if kind[0] == "c" else whole
    assert np.array_equal(library.from_scipy(matrix).to_scipy().toarray(), expected)
    matrix = matrix.tocsr()
    matrix.indices = matrix.indices.astype(np.int64)
    assert np.array_equal(library.from_scipy(matrix).to_scipy().toarray(), expected)


def test_a_complex_array_of_three_axes(library, tmp_path, rng):
    values = rng.normal(size=(20, 3, 4)) + 1j * rng.normal(size=(20, 3, 4))
    image = rng.uniform(size=(3, 4))
    data = np.tensordot(values, image, 2)
    how = {"algorithm": "cgls", "iterations": 30}
    matrix = library.from_scipy(values)
    assert matrix.shape == (40, 12)
    assert deviation(library.solve(matrix, data, **how), image) < 1e-4
    offset = np.full(20, 2 + 1j)
    assert deviation(library.solve(matrix, data + offset, additive=offset, **how), image) < 1e-4
    np.save(tmp_path / "a.npy", values.real.reshape(4, 5, 3, 4))
    result = library.reconstruct(data.real.reshape(4, 5), matrix=tmp_path / "a.npy", **how)
    assert deviation(result, image) < 1e-3


PEAK = """
import sys, numpy as np, scipy.io, scipy.sparse, sysmat
def peak():
    return 1024 * int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])
rows, each = 20000, 400
indices = np.tile(np.arange(each, dtype='i4') * 7, rows)
weights = np.random.default_rng(1).random(rows * each, 'f4')
A = scipy.sparse.csr_matrix((weights, indices, np.arange(rows + 1, dtype='i4') * each))
sysmat.from_scipy(A[:9])
if sys.argv[1] == 'mat':
    scipy.io.savemat('A.mat', {'A': A.astype(float)})
elif sys.argv[1] != 'memory':
    scipy.sparse.save_npz('A.npz', A, compressed=False)
open('/proc/self/clear_refs', 'w').write('5')
before = peak()
if sys.argv[1] == 'memory':
    sysmat.from_scipy(A)
elif sys.argv[1] == 'mat':
    sysmat.load('A.mat')
else:
    sysmat.load(['A.npz'] * int(sys.argv[1]), join='sum' if int(sys.argv[1]) > 1 else None)
print((peak() - before) / (8 * A.nnz))
"""


@pytest.mark.slow
@pytest.mark.skipif(IS_SANITIZED, reason="a sanitizer takes memory of its own")
@pytest.mark.parametrize("way", ["memory", "1", "3", "mat"])
def test_an_import_takes_under_twice_the_csrs_bytes(library, tmp_path, way):
    if not os.access("/proc/self/clear_refs", os.W_OK):
        pytest.skip("the peak of memory cannot be reset here")
    env = {**os.environ, "PYTHONPATH": os.path.dirname(library.__path__[0])}
    result = subprocess.run(
        [sys.executable, "-c", PEAK, way], cwd=tmp_path, env=env, capture_output=True, check=True
    )
    assert 0.5 < float(result.stdout) < 2


def test_algebra_and_rows_keep_the_scales_of_a_folded_matrix(library, rng):
    geometry = {"geometry": "parallel", "image": 12, "views": 16, "bins": 16}
    matrix = scipy.sparse.diags(rng.uniform(0.5, 2, 256)) @ library.generate(**geometry).to_scipy()
    own, image = library.from_scipy(matrix), rng.uniform(size=144)
    twice = library.vstack([own, 2 * own])
    assert deviation(twice @ image, np.r_[matrix @ image, 2 * matrix @ image]) < 1e-6
    assert deviation((own.T @ own) @ image, matrix.T @ (matrix @ image)) < 1e-6
    assert deviation(own[100:140].toarray(), matrix.toarray()[100:140]) < 1e-6


EXACT = {"algorithm": "cgls", "iterations": 150}


@pytest.mark.filterwarnings("ignore")
def test_algebra_keeps_a_matrix_complex(library, rng):
    real, blur = (scipy.sparse.random(60, n, 0.3, "csr", rng=rng) for n in (20, 60))
    whole = real + 1j * scipy.sparse.random(60, 20, 0.3, "csr", rng=rng)
    ours, w, x = library.from_scipy(whole), rng.uniform(1, 2, 60), rng.uniform(size=20)
    turn = scipy.sparse.diags(np.exp(1j * w))
    for model, expected in [
        (library.vstack([ours, 2 * ours]), scipy.sparse.vstack([whole, 2 * whole])),
        (library.vstack([real, ours]), scipy.sparse.vstack([real, whole])),
        (ours.scale_rows(w), scipy.sparse.diags(w) @ whole),
        (ours.scale_rows(np.exp(1j * w)), turn @ whole),
        (blur @ ours, blur @ whole),
        (library.from_scipy(blur) @ ours, blur @ whole),
        (library.from_scipy(turn) @ ours, turn @ whole),
        (turn @ library.from_scipy(real), turn @ real),
        (ours + real, whole + real),
    ]:
        y = expected @ x
        assert model.is_complex
        assert deviation(model @ x, np.r_[y.real, y.imag]) < 1e-5
        assert deviation(library.solve(pickle.loads(pickle.dumps(model)), y, **EXACT), x) < 1e-3
    with pytest.raises(library.SysmatError, match="data are complex, and the matrix is not"):
        library.solve(library.from_scipy(real), whole @ x)


@pytest.mark.filterwarnings("error")
def test_algebra_takes_parts_of_the_supports_size(library, rng):
    inside = rng.uniform(size=(5, 7)) < 0.7
    count = inside.sum()
    theirs, below = (scipy.sparse.random(m, count, 0.3, "csr", rng=rng) for m in (90, 9))
    kernel = scipy.sparse.identity(count) + scipy.sparse.eye(count, k=1) / 4
    ours, c = library.from_scipy(theirs, support=inside), rng.uniform(1, 2, count)
    image = rng.uniform(size=inside.shape) * inside
    for model, expected in [
        (library.vstack([ours, below]), scipy.sparse.vstack([theirs, below])),
        (ours @ kernel, theirs @ kernel),
        (ours.scale_columns(c), theirs @ scipy.sparse.diags(c)),
        (theirs + ours, 2 * theirs),
    ]:
        y = expected @ image[inside]
        assert np.array_equal(model.support, inside)
        assert deviation(model @ image[inside], y) < 1e-5
        result = library.solve(model, y, **EXACT)
        assert result.shape == image.shape
        assert deviation(result, image) < 1e-4


def test_the_axes_of_a_mat_file_are_named_and_not_blended(library, tmp_path, rng):
    values, image = rng.uniform(size=(9, 4, 4)), rng.uniform(size=(4, 4))
    scipy.io.savemat(tmp_path / "a.mat", {"A": values})
    with pytest.warns(library.SysmatWarning, match="transposed"):
        matrix = library.load(tmp_path / "a.mat")
    assert deviation(matrix @ image.T.ravel(), np.tensordot(values, image)) < 1e-6
    with pytest.raises(library.SysmatError, match="different orders"):
        library.vstack([matrix, values])
