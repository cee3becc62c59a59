"""The priors tv and tikhonov, --guide, --min none and --beta discrepancy."""

import numpy as np
import optima
import pytest
import scipy.sparse
from penalised_problems import line_integrals
from reference import deviation, voxel_centres

SLICE = {"geometry": "parallel", "image": 24, "views": 36, "bins": 29, "range": 180}
VOLUME = SLICE | {"geometry": "cone", "image": "10x9x5", "pixel": 2, "views": 30, "range": 360}
VOLUME |= {"bins": 13, "rows": 8, "bin_width": 3, "source_origin": 50, "source_detector": 75}
BALLS = [((0, 0, 0), 9, 1), ((3, 2, 0), 3, 1), ((-4, -2, 0), 2.5, -0.7)]
FILES = {"matrix": "A.smx", "data": "y.npy", "output": "x.npy"}


def noisy(rng, scan=SLICE, noise=0.3):
    lines = line_integrals(scan, BALLS)
    return (lines + noise * rng.normal(size=lines.shape)).astype(np.float32)


def picture(shape, pixel=1):
    places = voxel_centres((1,) * (3 - len(shape)) + shape, (pixel,) * 3)
    inside = [v * (np.linalg.norm(places - c, axis=1) < r) for c, r, v in BALLS]
    return np.sum(inside, axis=0).reshape(shape).astype(np.float32)


def differences(side):
    step = scipy.sparse.diags([-1.0, 1.0], [0, 1], (side - 1, side))
    same = scipy.sparse.identity(side)
    return scipy.sparse.vstack(
        [scipy.sparse.kron(same, step), scipy.sparse.kron(step, same)]
    ).tocsr()


@pytest.mark.parametrize("is_guided", [False, True])
@pytest.mark.parametrize("scan", [SLICE, VOLUME], ids=["slice", "volume"])
@pytest.mark.parametrize(
    ("algorithm", "prior"),
    [("pwls", "tv"), ("pwls", "huber"), ("svrg", "relative-difference"), ("svrg", "tv")],
)
def test_each_prior_has_its_stated_objective(sm, rng, algorithm, prior, scan, is_guided):
    matrix, shape = sm.matrix(**scan), (24, 24) if scan is SLICE else (5, 9, 10)
    guide = 300 * picture(shape, scan.get("pixel", 1)) + rng.normal(50, 5, shape).astype(np.float32)
    y = noisy(rng, scan) if algorithm == "pwls" else rng.poisson(9 * line_integrals(scan, BALLS))
    how = {"algorithm": algorithm, "prior": prior, "guide": guide if is_guided else None}
    image = sm.solve(y.astype(np.float32), **how, report="report.json")
    penalty = optima.prior_of(sm.report(), guide=how["guide"])
    if algorithm == "pwls":
        objective, sign = optima.LeastSquares(matrix, y, 1, penalty), 1
    else:
        objective, sign = optima.Poisson(matrix, y, 0, penalty), -1
    reported = sm.report()["iterations"][-1]["objective"]
    assert sign * reported == pytest.approx(objective(image)[0], rel=1e-5)
    assert deviation(image, objective.optimum(image)) < 0.01


@pytest.mark.parametrize("has_matrix", [False, True])
@pytest.mark.parametrize("how", [{"algorithm": "cgls"}, {"algorithm": "pwls", "min": "none"}])
def test_tikhonov_solves_the_normal_equations(anywhere, rng, how, has_matrix):
    matrix, y = anywhere.matrix(**SLICE).toarray(), noisy(rng)
    prior = differences(24) if has_matrix else scipy.sparse.identity(576)
    scipy.sparse.save_npz(anywhere.folder / "L.npz", prior.tocsr())
    best = np.linalg.solve(
        matrix.T @ matrix + 7 * (prior.T @ prior).toarray(), matrix.T @ y.ravel()
    )
    how = how | {"prior": "tikhonov", "beta": 7, "prior_matrix": "L.npz" if has_matrix else None}
    assert best.min() < 0
    assert deviation(anywhere.solve(y, **how, report="report.json"), best) < 0.01
    least = np.sum((matrix @ best - y.ravel()) ** 2) / 2 + 7 * np.sum((prior @ best) ** 2) / 2
    assert anywhere.report()["iterations"][-1]["objective"] == pytest.approx(least, rel=1e-2)
    assert deviation(anywhere.solve(y, **how, iterations=150), best) < 1e-3


def test_python_takes_a_sparse_or_a_dense_prior_matrix(sm, library, rng):
    matrix, y, prior = library.load(sm.folder / sm.gen(**SLICE)), noisy(rng), differences(24)
    sparse, dense = (
        library.solve(matrix, y, algorithm="cgls", beta=7, prior_matrix=form)
        for form in (prior, prior.toarray())
    )
    assert deviation(sparse, dense) < 1e-5
    assert deviation(sparse, library.solve(matrix, y, algorithm="cgls", beta=7)) > 0.01


@pytest.mark.parametrize("how", [{"algorithm": "cgls"}, {"algorithm": "pwls", "min": "none"}])
def test_a_prior_matrix_fills_unseen_pixels_but_not_masked_ones(sm, rng, how):
    matrix = rng.uniform(size=(30, 16)) * (np.arange(16) != 5)
    y, prior, is_free = matrix @ np.arange(16.0), differences(4).toarray(), np.arange(16) != 10
    np.save(sm.folder / "A.npy", matrix)
    how = how | {"matrix": "A.npy", "image": "4x4", "prior_matrix": prior, "beta": 0.5}
    image = sm.solve(
        y, **how, iterations=200, mask=is_free.reshape(4, 4).astype(np.float32)
    ).ravel()
    a, b = matrix[:, is_free], prior[:, is_free]
    assert deviation(image[is_free], np.linalg.solve(a.T @ a + 0.5 * b.T @ b, a.T @ y)) < 1e-3
    assert image[10] == 0


@pytest.mark.parametrize(
    "how", [{"algorithm": "pwls"}, {"algorithm": "pwls", "prior": "tv"}, {"algorithm": "cgls"}]
)
def test_discrepancy_leaves_the_residual_of_the_noise(sm, rng, how):
    matrix, y = sm.matrix(**SLICE), noisy(rng, noise=0.6)
    y[3, 4:20] = np.nan
    image = sm.solve(y, **how, beta="discrepancy", noise=0.6, report="report.json")
    assert "--beta discrepancy gives" in sm.last.stderr
    assert np.sqrt(np.nanmean((matrix @ image.ravel() - y.ravel()) ** 2)) == pytest.approx(
        0.6, 0.01
    )
    settled = {k: sm.report().get(k) for k in ("prior", "beta", "delta")}
    assert deviation(sm.solve(y, **how | settled), image) < 1e-4


def test_discrepancy_finds_one_beta_whole_or_in_slabs(sm, rng):
    sm.gen(**SLICE)
    y = np.stack([noisy(rng, noise=0.6) for _ in range(6)], axis=1)
    how = {"algorithm": "pwls", "beta": "discrepancy", "noise": 0.7, "report": "report.json"}
    whole, beta = sm.solve(y, **how), sm.report()["beta"]
    assert deviation(sm.solve(y, **how, slab=2), whole) < 1e-3
    assert sm.report()["beta"] == pytest.approx(beta, 1e-3)


def test_a_noise_that_no_beta_gives_is_refused(sm, rng):
    sm.gen(**SLICE)
    sm.save("y.npy", noisy(rng))
    how = FILES | {"algorithm": "cgls", "beta": "discrepancy", "iterations": 20}
    assert "even a tiny beta" in sm.fails("sysmat-solve", **how, noise=1e-3)
    assert "even a huge beta" in sm.fails("sysmat-solve", **how, noise=1e3)


def test_a_flat_guide_changes_nothing_and_its_unit_is_its_own(sm, rng):
    sm.gen(**SLICE)
    y, guide = noisy(rng), picture((24, 24))
    how = {"algorithm": "pwls", "beta": 3, "iterations": 8}
    plain, guided = sm.solve(y, **how), sm.solve(y, **how, guide=guide)
    assert deviation(sm.solve(y, **how, guide=0 * guide + 5), plain) < 1e-5
    assert deviation(sm.solve(y, **how, guide=1e4 * guide - 1000), guided) < 1e-4
    assert deviation(guided, plain) > 1e-3


@pytest.mark.parametrize(
    ("how", "status", "words"),
    [
        ({"algorithm": "pwls", "prior": "relative-difference"}, 2, "use --prior huber"),
        ({"algorithm": "cgls", "prior": "tv", "beta": 1}, 2, "use --prior tikhonov"),
        ({"algorithm": "cgls", "prior": "tikhonov"}, 2, "needs --beta"),
        ({"algorithm": "sart", "guide": "small.npy"}, 2, "--algorithm pwls"),
        ({"algorithm": "pwls", "prior": "tikhonov", "guide": "small.npy"}, 2, "use --prior huber"),
        ({"algorithm": "pwls", "prior": "tv", "prior_matrix": "small.npy"}, 2, "--prior tikhonov"),
        ({"algorithm": "map-em", "beta": 1, "prior_matrix": "small.npy"}, 2, "--algorithm svrg"),
        ({"algorithm": "svrg", "min": "none"}, 2, "is for pwls"),
        ({"algorithm": "svrg", "beta": "discrepancy", "noise": 1}, 2, "--beta auto"),
        ({"algorithm": "pwls", "beta": "discrepancy"}, 2, "needs --noise"),
        ({"algorithm": "pwls", "noise": 1}, 2, "--beta discrepancy"),
        ({"algorithm": "pwls", "weights": -1}, 1, "negative values"),
        ({"algorithm": "pwls", "guide": "small.npy"}, 1, "24"),
        ({"algorithm": "pwls", "guide": "holed.npy"}, 1, "holed.npy"),
        ({"algorithm": "pwls", "prior_matrix": "small.npy"}, 1, "576"),
    ],
)
def test_what_cannot_be_taken_names_what_can(sm, rng, how, status, words):
    sm.gen(**SLICE)
    sm.save("y.npy", noisy(rng))
    sm.save("small.npy", np.ones((7, 9), np.float32))
    sm.save("holed.npy", np.where(np.eye(24), np.nan, 1))
    assert words in sm.fails("sysmat-solve", status=status, **FILES, **how)
