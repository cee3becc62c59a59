"""What Python's users expect of a matrix, and of a package."""

import inspect
import os
import pickle
import runpy
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.sparse.linalg
from conftest import ROOT

SCAN = {"geometry": "parallel", "image": 12, "views": 10, "bins": 17, "backend": "cpu"}


def close(ours, theirs):
    return np.shape(ours) == np.shape(theirs) and np.allclose(ours, theirs, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "extra", [{}, {"normalize_columns": True}, {"rows": 3, "image": (5, 5, 3)}]
)
def test_it_behaves_as_a_sparse_matrix(library, rng, extra):
    matrix = library.generate(**SCAN | extra)
    whole = matrix.to_scipy()
    for ours, theirs in ((matrix, whole), (-(matrix.T * 3) / 2, (-1.5 * whole.T).tocsr())):
        assert (ours.nnz, ours.dtype) == (theirs.nnz, theirs.dtype)
        for axis in (None, 0, 1):
            assert close(ours.sum(axis), theirs.toarray().sum(axis))
        for key in (8, -9, np.s_[40:5:-7], [9, 3, 9], np.s_[2:9, 4:], np.s_[:, 7], np.s_[4:4]):
            assert close(ours[key].toarray(), theirs[key].toarray())
        for count in (1, 2, 5, 16, 35, 13):
            columns = rng.random((ours.shape[1], count))
            assert close(ours @ columns, theirs @ columns)
        with pytest.raises(IndexError):
            ours[ours.shape[0]]
    largest = scipy.sparse.linalg.svds(matrix, 1, return_singular_vectors=False)
    assert close(largest, [np.linalg.norm(whole.toarray(), 2)])


def test_a_pickle_is_whole(library, tmp_path):
    made = library.generate(**SCAN)
    made.save(tmp_path / "A.smx")
    kinds = [
        made,
        library.load(tmp_path / "A.smx"),
        library.from_scipy(made.to_scipy()),
        2 * made.T,
    ]
    pickles = [pickle.dumps(matrix) for matrix in kinds]
    (tmp_path / "A.smx").unlink()
    for matrix, stored in zip(kinds, pickles, strict=True):
        assert np.array_equal(pickle.loads(stored).toarray(), matrix.toarray())


def test_errors_are_python_s_own(library):
    with pytest.raises(TypeError, match="subsets"):
        library.solve(library.generate(**SCAN), np.ones((10, 17)), subset=2)
    with pytest.raises(ValueError, match="10x17"):
        library.solve(library.generate(**SCAN), np.ones((3, 3)))
    with pytest.raises(FileNotFoundError):
        library.reconstruct("absent.nxs")


def test_the_keywords_are_those_of_the_table(library, sm):
    assert "sharpness" in inspect.signature(library.solve).parameters
    assert "source to axis" in library.reconstruct.__doc__
    manual, folder = sm.run("sysmat", "manual").stdout, ROOT / "bindings/python"
    made = subprocess.check_output(
        [sys.executable, folder / "make_options.py"], input=manual, text=True
    )
    assert made == (folder / "sysmat/_options.py").read_text()


def test_reconstruct_is_the_command(library, sm, monkeypatch):
    angles = np.arange(60) * 3.0
    offsets = np.arange(41) - 21.3 - 4 * np.cos(np.radians(angles))[:, None]
    lengths = 0.04 * np.sqrt((100 - offsets**2).clip(0))[:, None].repeat(2, 1)
    with h5py.File(sm.folder / "scan.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = 1000 * np.exp(-lengths), angles
        file["exchange/data_white"] = np.full((1, 2, 41), 1000.0)
    volume = library.reconstruct(sm.folder / "scan.h5")
    assert np.array_equal(volume, sm.solve("scan.h5", matrix=None))
    assert close(library.reconstruct(lengths, angles=angles), volume)
    assert library.reconstruct(lengths[:, 0], angles=angles)[20, 24] == pytest.approx(
        0.02, rel=0.03
    )
    monkeypatch.setattr(sys, "argv", ["", str(sm.folder / "scan.h5"), str(sm.folder / "a.png")])
    runpy.run_path(str(ROOT / "examples/scan_to_picture.py"))
    assert sm.read("a.png").shape == volume.shape[1:]


@pytest.mark.parametrize("as_vectors", [False, True])
@pytest.mark.parametrize(("kind", "distances"), [("parallel", ()), ("fanflat", (60, 25))])
def test_from_astra_gives_astra_s_projections(library, rng, kind, distances, as_vectors):
    astra = pytest.importorskip("astra")
    volume = astra.create_vol_geom(14, 18, -7, 15.5, -10.5, 7)
    views = astra.create_proj_geom(kind, 1.3, 31, rng.uniform(0, 6, 9), *distances)
    views = astra.geom_postalignment(views, 1.7) if as_vectors else views
    image = rng.random((14, 18), np.float32)
    projector = astra.create_projector("line_fanflat" if distances else "line", views, volume)
    ours = library.from_astra(views, volume, model="siddon") @ image.ravel()
    assert np.allclose(ours, astra.create_sino(image, projector)[1].ravel(), atol=2e-3)


@pytest.mark.parametrize(("kind", "distances"), [("parallel3d", ()), ("cone", (400, 0))])
def test_from_astra_in_3d_has_y_along_the_rows(library, kind, distances):
    astra = pytest.importorskip("astra")
    views = astra.create_proj_geom(kind, 1, 1, 5, 9, np.radians([0, 90]), *distances)
    image = np.zeros((5, 9, 9))
    image[3, 6, 1] = 1
    for given in (views, astra.geom_2vec(views)):
        data = library.from_astra(given, astra.create_vol_geom(9, 9, 5)) @ image.ravel()
        assert list(data.reshape(2, -1).argmax(1)) == [3 * 9 + 1, 3 * 9 + 6]


def test_the_astra_example(library, capsys):
    pytest.importorskip("astra")
    runpy.run_path(str(ROOT / "examples/from_astra.py"))
    assert float(capsys.readouterr().out.split()[1]) < 0.1


@pytest.mark.parametrize("extra", [{}, {"normalize_columns": True}, {"psf": 2}])
def test_a_product_with_a_sparse_matrix_is_a_matrix(library, rng, extra):
    matrix = library.generate(**SCAN | extra)
    whole = (matrix @ np.eye(144)).astype(float)
    weights = scipy.sparse.diags(rng.random(170))
    picks = scipy.sparse.csr_array(([2.0, -1], ([0, 2], [60, 7])), shape=(3, 170))
    scales = scipy.sparse.diags_array(rng.random(144))
    for ours, theirs in (
        (weights @ matrix, weights @ whole),
        (picks @ (2 * matrix), 2 * picks @ whole),
        (matrix @ scales, whole @ scales),
        (matrix.T @ weights, whole.T @ weights),
    ):
        assert isinstance(ours, library.Matrix)
        assert close(ours.toarray(), theirs)


FORKS = """
import os, signal, sys, threading
import sysmat

def read_for_ever():
    while True:
        sysmat.read(sys.argv[1])

threading.Thread(target=read_for_ever, daemon=True).start()
for _ in range(12):
    threading.Event().wait(0.003)
    if not (child := os.fork()):
        signal.alarm(20)
        os._exit(int(sysmat.read(sys.argv[1]).shape != (40, 64, 64)))
    assert os.waitpid(child, 0)[1] == 0
os._exit(0)
"""


def test_a_fork_while_another_thread_reads(library, tmp_path, rng):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("exchange/data", data=rng.random((40, 64, 64)), compression="gzip")
        file["exchange/data_white"] = np.zeros((1, 64, 64))  # which draws a note
    env = os.environ | {"PYTHONPATH": str(ROOT / "bindings/python")}
    subprocess.run(
        [sys.executable, "-c", FORKS, tmp_path / "x.h5"], check=True, timeout=100, env=env
    )


@pytest.mark.parametrize("leading", [(10,), (17,), (3,), (10, 1), (2, 5)])
def test_solve_takes_a_batch_of_sinograms_of_any_length(library, rng, leading):
    matrix = library.generate(**SCAN)
    images = rng.random((np.prod(leading), 144))
    batch = rng.normal((matrix @ images.T).T, 0.01).reshape(-1, 10, 17).clip(0)
    each = np.array([library.solve(matrix, sinogram, iterations=3) for sinogram in batch])
    assert close(library.solve(matrix, batch.reshape(*leading, 10, 17), iterations=3), each)
    assert close(library.solve(matrix, batch.swapaxes(0, 1), iterations=3), each)
