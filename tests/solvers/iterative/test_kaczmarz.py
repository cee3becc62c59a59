"""--algorithm kaczmarz, against float64."""

import numpy as np
import pytest
import reference
import scipy.optimize
import scipy.sparse
from reference import deviation, noisy_data

SCAN = {"geometry": "parallel", "image": 8, "views": 12, "bins": 13}


@pytest.mark.parametrize("settings", [{}, {"beta": 2, "relax": 0.6, "start": 0.3}], ids=str)
def test_it_equals_float64(anywhere, rng, settings):
    matrix = anywhere.matrix(**SCAN)
    y = noisy_data(matrix, rng, 3).reshape(3, -1)
    y[1, 17] = np.nan
    stack = y.reshape(3, 12, 13).transpose(1, 0, 2)
    x = anywhere.solve(stack, algorithm="kaczmarz", iterations=3, **settings)
    for image, data in zip(x, y, strict=True):
        assert deviation(image, reference.kaczmarz(matrix, data, 3, **settings)) < 1e-5


def test_with_no_beta_each_row_is_followed_by_the_bounds(sm, rng):
    matrix = sm.matrix(**SCAN)
    y = matrix @ rng.normal(0.3, 1, 64)
    x = sm.solve(y, algorithm="kaczmarz", iterations=2, min=0)
    assert deviation(x, reference.kaczmarz(matrix, y, 2, low=0)) < 1e-5


@pytest.mark.parametrize("low", [None, 0])
def test_it_tends_to_tikhonov_s_minimum(sm, rng, low):
    dense, y = rng.normal(size=(30, 20)), rng.normal(size=30)
    dense[:, 3] = np.resize([1, -1], 30)  # a column whose sum is 0
    scipy.sparse.save_npz(sm.folder / "A.npz", scipy.sparse.csr_matrix(dense))
    x = sm.solve(y, "A.npz", algorithm="kaczmarz", beta=4, iterations=400, min=low)
    system, data = np.vstack([dense, 2 * np.eye(20)]), np.r_[y, np.zeros(20)]
    bounds = (-np.inf if low is None else low, np.inf)
    assert deviation(x, scipy.optimize.lsq_linear(system, data, bounds, "bvls").x) < 1e-4


def test_corrections_and_a_mask_are_part_of_the_rows(sm, rng):
    matrix = sm.matrix(**SCAN)
    factors, additive = rng.uniform(0.5, 1, (2, 156))
    mask = rng.uniform(size=64) > 0.2
    model = scipy.sparse.diags(factors) @ matrix @ scipy.sparse.diags(mask * 1.0)
    y = model @ rng.uniform(size=64) + additive
    given = {"attenuation": factors, "additive": additive, "mask": mask * 1.0}
    x = sm.solve(y, algorithm="kaczmarz", iterations=2, beta=0.5, **given)
    assert deviation(x, reference.kaczmarz(model, y - additive, 2, 0.5)) < 1e-5


def test_a_faint_noisy_row_draws_a_warning(sm):
    matrix, y = scipy.sparse.csr_matrix([[1, 1], [1, 2], [1e-3, 0]]), np.array([2, 3, 0.1])
    scipy.sparse.save_npz(sm.folder / "A.npz", matrix)
    x = sm.solve(y, "A.npz", algorithm="kaczmarz", iterations=3)
    assert deviation(x, reference.kaczmarz(matrix, y, 3)) < 1e-5
    assert "raise --beta" in sm.last.stderr


def test_it_resumes(sm, rng):
    y = noisy_data(sm.matrix(**SCAN), rng)
    settings = {"algorithm": "kaczmarz", "beta": 1, "min": 0.4}
    sm.solve(y, iterations=2, checkpoint="c", **settings)
    resumed = sm.solve(y, iterations=4, resume="c", **settings)
    assert np.array_equal(resumed, sm.solve(y, iterations=4, **settings))


@pytest.mark.parametrize(
    ("flags", "words"),
    [({"relax": 2}, "below 2"), ({"prior": "tv", "beta": 1}, "tv"), ({"subsets": 2}, "no subsets")],
)
def test_refusals(sm, flags, words):
    given = {"matrix": sm.gen(**SCAN), "data": sm.save("y.npy", np.ones(156)), "output": "x.npy"}
    assert words in sm.fails("sysmat-solve", status=2, algorithm="kaczmarz", **given, **flags)
