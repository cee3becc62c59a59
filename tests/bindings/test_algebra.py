"""Matrices that are made of others, against SciPy in float64."""

import json
import os
import pickle
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest
import reference
import scipy.sparse
import scipy.sparse.linalg
from conftest import ROOT
from random_expressions import SOLVERS, draw_expression
from reference import deviation

SCAN = {"geometry": "parallel", "image": 8, "views": 12, "bins": 11, "backend": "cpu"}


@pytest.fixture(autouse=True)
def _without_warnings(library):
    """A filterwarnings mark would load the library even where the test is skipped."""
    warnings.simplefilter("ignore", library.SysmatWarning)


@pytest.mark.parametrize("seed", range(20))
def test_a_random_expression_is_scipy_s(library, seed):
    ours, theirs = draw_expression(library, seed, {"backend": "cpu"}, is_signed=seed % 2)
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(theirs.shape[1], 4)), rng.normal(size=theirs.shape[0])
    assert ours.shape == theirs.shape
    assert deviation(ours @ x, theirs @ x) < 1e-5
    assert deviation(ours.T @ y, theirs.T @ y) < 1e-5
    assert deviation(ours.toarray(), theirs.toarray()) < 1e-6
    assert deviation(ours[[5, 0]].toarray(), theirs[[5, 0]].toarray()) < 1e-5
    assert deviation(pickle.loads(pickle.dumps(ours)) @ x, theirs @ x) < 1e-5


def test_every_solver_takes_random_expressions(anywhere, library):
    """In a process of its own, as the CUDA double is chosen by the environment."""
    backend = anywhere.defaults["backend"]
    first = {"cpu": 0, "opencl": 100}.get(backend, 200 + len(anywhere.defaults.get("kernels", "")))
    seeds = range(first, first + len(SOLVERS) * (4 if backend == "cpu" else 1))
    env = anywhere.env | {"PYTHONPATH": str(ROOT / "bindings/python")}
    words = [ROOT / "tests/random_expressions.py", json.dumps(anywhere.defaults), *map(str, seeds)]
    done = subprocess.run([sys.executable, *words], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    deviations = json.loads(done.stdout)
    assert len(deviations) == len(seeds)
    assert {name: d for name, d in deviations.items() if not d < 1} == {}


def test_shapes_that_do_not_join_give_both_numbers(library):
    matrix, other = library.generate(**SCAN), scipy.sparse.random(70, 50, 0.1, random_state=1)
    for attempt in (
        lambda: matrix @ other,
        lambda: other @ matrix,
        lambda: matrix + other,
        lambda: library.vstack([matrix, other]),
        lambda: library.hstack([other, matrix]),
    ):
        with pytest.raises(ValueError, match=r"(?=.*132 x 64)(?=.*70 x 50)"):
            attempt()
    with pytest.raises(ValueError, match="131 factors for the 132 rows"):
        matrix.scale_rows(np.ones(131))
    with pytest.raises(ValueError, match=r"\(11, 12\), not \(12, 11\)"):
        matrix.scale_rows(np.ones((11, 12)))
    with pytest.raises(ValueError, match=r"column 3 .* not finite"):
        matrix.scale_columns(np.where(np.arange(64) == 3, np.nan, 1))
    with pytest.raises(ValueError, match="no matrices"):
        library.vstack([])
    with pytest.raises(ValueError, match="negative weights"):
        library.solve(matrix - 0.5 * matrix, np.ones(132))
    with pytest.raises(ValueError, match=r"[^-]attenuation"):
        library.solve(2 * matrix, np.ones(132), mu_map=np.ones((8, 8)))


def test_the_shapes_of_the_parts_carry_over(library):
    matrix = library.generate(**SCAN)
    blur, kernel = (scipy.sparse.diags([0.5, 0.5], [0, 1], (n, n)) for n in (132, 64))
    for made, image, data in (
        (blur @ matrix @ kernel, (8, 8), (12, 11)),
        (library.vstack([matrix, 2 * matrix]), (8, 8), (24, 11)),
        (library.vstack([matrix, kernel]), (8, 8), (196,)),
        (library.hstack([matrix, matrix]), (128,), (12, 11)),
        (matrix.T, (12, 11), (8, 8)),
        (sum([matrix] * 150), (8, 8), (12, 11)),
    ):
        assert (made.image_shape, made.data_shape) == (image, data)
    assert library.solve(blur @ matrix @ kernel, np.ones((12, 11))).shape == (8, 8)


@pytest.mark.filterwarnings("error")
def test_the_other_habits_of_scipy(library, rng, tmp_path):
    matrix = library.generate(**SCAN)
    whole, w = matrix.toarray().astype(float), rng.uniform(1, 2, 132)
    other = scipy.sparse.random(132, 64, 0.1, random_state=1)
    for ours, theirs in (
        (other - matrix, other.toarray() - whole),
        (scipy.sparse.csr_array(other) + matrix / 4, other.toarray() + whole / 4),
        (matrix.multiply(w[:, None]).multiply(w[:64]), w[:, None] * whole * w[:64]),
        ((matrix.H @ matrix) ** 2, whole.T @ whole @ whole.T @ whole),
        (np.float64(3) * matrix * other.T, 3 * whole @ other.toarray().T),
    ):
        assert isinstance(ours, library.Matrix)
        assert deviation(ours.toarray(), theirs) < 1e-6
        assert ours.nnz == np.count_nonzero(theirs)
    stack = library.vstack([matrix, other])
    for name in ("stack.smx", "stack.npz"):
        stack.save(tmp_path / name)
        assert np.allclose(library.load(tmp_path / name).toarray(), stack.toarray())


def test_a_multiple_has_the_subsets_of_its_matrix(library, rng):
    matrix, y = library.generate(**SCAN | {"views": 32}), rng.uniform(1, 2, (32, 11))
    settings = {"algorithm": "osem", "subsets": 4, "iterations": 2}
    expected = library.solve(matrix, y, **settings)
    assert deviation(library.solve(2 * matrix, 2 * y, **settings), expected) < 1e-5
    twice = library.vstack([matrix, matrix])
    assert deviation(library.solve(twice, np.vstack([y, y]), **settings), expected) < 1e-5
    # The same with plain rows, as another detector makes them.
    mixed = library.vstack([matrix, scipy.sparse.csr_matrix(([1e-20], ([0], [0])), (5, 64))])
    assert deviation(library.solve(mixed, np.r_[y.ravel(), [0] * 5], **settings), expected) < 1e-5


@pytest.mark.parametrize("crosses_views", [False, True])
def test_subsets_pass_through_a_detector_s_blur(library, rng, crosses_views):
    matrix, y = library.generate(**SCAN), rng.uniform(1, 2, (2, 12, 11))
    blur = scipy.sparse.diags([1.0, 2, 1], [-1, 0, 1], (132, 132) if crosses_views else (11, 11))
    blur = scipy.sparse.kron(scipy.sparse.eye(132 // blur.shape[0]), blur, "csr")
    kernel = scipy.sparse.diags([1.0, 0.5], [0, 8], (64, 64))
    settings = {"algorithm": "osem", "subsets": 3, "subset_scheme": "interleaved", "iterations": 2}
    x = library.solve(blur @ (blur @ matrix) @ kernel, y, **settings)
    whole, subsets = blur @ blur @ matrix.to_scipy() @ kernel, reference.interleaved(12, 11, 3)
    expected = [reference.solve("osem", whole, one.ravel(), subsets, 2, 1) for one in y]
    assert deviation(x, np.array(expected)) < 1e-5


PET = {"geometry": "pet", "rings": 2, "detectors": 16, "ring_radius": 12, "ring_pitch": 4}
PET |= {"bins": 7, "image": (5, 5, 3), "pixel": (2, 2, 2)}
CONE = {"geometry": "cone", "image": (5, 5, 3), "views": 6, "bins": 7, "rows": 4}
CONE |= {"source_origin": 20, "source_detector": 30}
SPECT = {"geometry": "spect", "image": (5, 5, 3), "views": 6, "bins": 7, "rows": 3}
SPECT |= {"orbit_radius": 9, "collimator": (0.5, 0.02), "mu_map": np.full((3, 5, 5), 0.1)}


@pytest.mark.parametrize(
    "scan",
    [
        PET,
        PET | {"tof_bins": 3, "tof_bin_width": 8, "tof_fwhm": 6},
        PET | {"psf": 3, "normalize_columns": True},
        CONE | {"model": "footprint"},
        CONE | {"on_the_fly": True},
        SPECT,
    ],
    ids=["pet", "tof", "psf", "footprint", "on-the-fly", "spect"],
)
def test_any_geometry_can_be_a_part(library, rng, scan):
    matrix = library.generate(**scan, backend="cpu")
    whole = scipy.sparse.csr_matrix(matrix @ np.eye(75), dtype=float)
    w, other = rng.uniform(1, 2, whole.shape[0]), scipy.sparse.random(9, 75, 0.3, random_state=1)
    scaled = scipy.sparse.diags(w) @ whole
    for ours, theirs, slices in (
        (matrix.scale_rows(w), scaled, 1),
        (library.vstack([other, w[0] * matrix]), scipy.sparse.vstack([other, w[0] * whole]), 2),
    ):
        y = rng.uniform(1, 2, (slices, theirs.shape[0]))
        by_view = np.broadcast_to(np.arange(matrix.data_shape[1])[:, None], matrix.data_shape)
        for labels in (np.resize(by_view, y.shape[1]) % 2, rng.integers(2, size=y.shape[1])):
            subsets = [np.flatnonzero(labels == k) for k in range(2)]
            x = library.solve(ours, y, algorithm="osem", subset_labels=labels, iterations=2)
            expected = [reference.solve("osem", theirs.tocsr(), one, subsets, 2, 1) for one in y]
            assert deviation(x.reshape(slices, -1), np.array(expected)) < 1e-4


def test_a_support_carries_over(library, rng):
    inside = rng.uniform(size=(8, 8)) < 0.7
    whole = library.generate(**SCAN).to_scipy()[:, inside.ravel()]
    matrix, y = library.from_scipy(whole, support=inside * 1.0), rng.uniform(1, 2, 132)
    settings = {"algorithm": "cgls", "beta": 1, "prior_matrix": np.diff(np.eye(64), axis=0)}
    image = library.solve(library.vstack([matrix, 2 * matrix]), np.r_[y, y], **settings)
    assert np.array_equal(image != 0, inside)


def test_a_checkpoint_knows_its_expression(library, rng, tmp_path):
    matrix, y = library.generate(**SCAN), rng.uniform(1, 2, 132)
    one, other = (scipy.sparse.random(64, 64, 0.2, random_state=seed) for seed in (1, 2))
    library.solve(matrix @ one, y, iterations=2, checkpoint=tmp_path / "c")
    resumed = library.solve(matrix @ one, y, iterations=4, resume=tmp_path / "c")
    assert np.array_equal(resumed, library.solve(matrix @ one, y, iterations=4))
    for changed in (matrix @ other, 2 * matrix @ one):
        with pytest.raises(library.SysmatError, match=r"checkpoint|another"):
            library.solve(changed, y, iterations=4, resume=tmp_path / "c")


@pytest.mark.parametrize("slab", [None, 2])
def test_the_bytes_do_not_depend_on_the_threads(library, slab):
    ours, theirs = draw_expression(library, 3, {"backend": "cpu"}, is_signed=False)
    stack = library.vstack([ours, ours.scale_rows(np.arange(theirs.shape[0]))])
    y = np.random.default_rng(1).uniform(1, 2, (5, stack.shape[0]))
    settings = {"algorithm": "sart", "subsets": 3, "iterations": 2}
    images = [library.solve(stack, y, threads=n, slab=slab, **settings) for n in (1, 3)]
    assert np.array_equal(*images)
    assert deviation(images[0][4], library.solve(stack, y[4], **settings)) < 1e-5


def test_a_second_solve_reads_no_weights(library, rng, tmp_path):
    library.generate(**SCAN).save(tmp_path / "A.smx")
    matrix, y = library.load(tmp_path / "A.smx", backend="cpu"), rng.uniform(1, 2, 132)
    settings = {"algorithm": "osem", "subsets": 3}
    first = library.solve(matrix, y, **settings)
    os.truncate(tmp_path / "A.smx", 0)
    assert np.array_equal(library.solve(matrix, y, **settings), first)
    assert deviation(library.solve(2 * matrix, 2 * y, **settings), first) < 1e-5
    assert library.solve(matrix, y, algorithm="sart", subsets=3).any()
    with pytest.raises(library.SysmatError, match=r"A\.smx"):
        library.solve(matrix, y, algorithm="osem", subsets=2)


@pytest.mark.filterwarnings("error")
def test_kept_weights_serve_only_their_own_task(library, rng):
    matrix, y = library.generate(**SCAN), library.generate(**SCAN) @ rng.uniform(1, 2, 64)
    jobs = [
        {"algorithm": "sart", "subsets": 3},
        {"algorithm": "sart", "subsets": 3, "subset_scheme": "contiguous"},
        {"algorithm": "sart", "subsets": 3, "backprojector": "pixel"},
        {"algorithm": "sirt", "isa": "portable"},
        {"algorithm": "sirt", "mask": "circle"},
        {"algorithm": "sirt"},
    ]
    expected = [library.solve(library.generate(**SCAN), y, **job) for job in jobs]
    found = []

    def solve_all():
        for job, image in zip(jobs, expected, strict=True):
            found.extend(np.array_equal(library.solve(matrix, y, **job), image) for _ in range(2))

    threads = [threading.Thread(target=solve_all) for _ in range(2)]
    solve_all()
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert found == [True] * 36


@pytest.mark.slow
def test_a_large_matrix_serves_vectors_and_batches_in_any_order(library, rng):
    """Its weights are too many for two layouts to be held at once."""
    columns = rng.integers(100, size=(2500, 1000)) + 100 * np.arange(1000)
    entries = (rng.random(columns.size, np.float32), columns.ravel(), 1000 * np.arange(2501))
    whole = scipy.sparse.csr_matrix(entries, (2500, 100000))
    matrix, x = library.from_scipy(whole, backend="cpu"), rng.random((100000, 5), np.float32)
    expected = whole @ x
    for count in [1, 3, 1, 5, 2, *[1] * 10, 4]:
        assert deviation(matrix @ x[:, :count], expected[:, :count]) < 1e-5
