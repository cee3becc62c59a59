"""--beta auto and --delta auto on data that are valid, but not plain."""

import numpy as np
import pytest
from penalised_problems import line_integrals
from reference import deviation

SCAN = {"geometry": "parallel", "image": 48, "views": 60, "bins": 56, "range": 180}
DISC = line_integrals(SCAN, [((0, 0, 0), 15, 1)])


@pytest.fixture
def y(sm, rng):
    sm.gen(**SCAN)
    return (DISC + rng.normal(0, 0.5, DISC.shape)).astype(np.float32)


def strength(sm, data, algorithm="pwls", **how):
    sm.solve(data, algorithm=algorithm, iterations=1, report="report.json", **how)
    assert "no object" not in sm.last.stderr
    return sm.report()["beta"], sm.report().get("delta")


def test_a_negative_object_has_the_strength_of_a_positive_one(sm, y):
    assert strength(sm, -y, min="none") == pytest.approx(strength(sm, y), rel=0.05)


def test_a_tight_mask_leaves_the_strength(sm, y):
    mask = (np.hypot(*np.indices((48, 48)) - 23.5) < 16).astype(np.float32)
    assert strength(sm, y, mask=mask) == pytest.approx(strength(sm, y), rel=0.15)


def test_missing_bins_leave_delta_at_a_fiftieth_of_the_object(sm, y, rng):
    weights = (rng.uniform(size=y.shape) > 0.3).astype(np.float32)
    assert strength(sm, y, weights=weights)[1] == pytest.approx(strength(sm, y)[1], rel=0.1)


def test_one_huge_weight_hardly_moves_the_strength(sm, y):
    weights = np.ones(y.shape, np.float32)
    weights[7, 28] = 1e8
    assert 0.9 < strength(sm, y, weights=weights)[0] / strength(sm, y)[0] < 1.6


def test_counts_that_lie_apart_still_have_a_prior(sm, y):
    """Beta goes as one over the root of the counts."""
    few = np.zeros(y.shape, np.float32)
    few[::2, 28] = 1
    many = np.zeros(y.shape, np.float32)
    many[:, [22, 34]] = 1
    assert strength(sm, few, "svrg")[0] == pytest.approx(2 * strength(sm, many, "svrg")[0], 0.01)


def test_weights_that_cancel_are_named(sm, rng):
    matrix, truth = rng.normal(size=(300, 64)), rng.uniform(size=64)
    np.save(sm.folder / "A.npy", matrix)
    how = {"matrix": "A.npy", "image": 8}
    assert deviation(sm.solve(matrix @ truth, algorithm="pwls", **how), truth) < 0.01
    assert "weights cancel" in sm.last.stderr
    delta = strength(sm, matrix @ truth, prior="huber", beta=1, **how)[1]
    assert delta == pytest.approx(0.02 * np.sqrt(np.mean(truth**2)), rel=0.3)


@pytest.mark.parametrize("slab", [None, 2])
@pytest.mark.parametrize(
    ("levels", "said"),
    [
        ([1, 0, 0, 0, 0, 0], "slice 0 is far brighter"),
        ([1, 1, 1000, 1, 1, 1], "is far fainter"),
        ([0, 0.1, 1, 1, 0.5, 0], None),
    ],
)
def test_a_slice_unlike_the_middle_ones_draws_a_warning(sm, y, rng, levels, said, slab):
    counts = np.stack([rng.poisson(level * DISC + 0.01) for level in levels], axis=1)
    how = {"algorithm": "svrg", "iterations": 1, "slab": slab}
    sm.solve(counts.astype(np.float32), **how)
    assert sm.last.stderr.count("than the middle slices") == (said is not None)
    assert said is None or said in sm.last.stderr
    sm.solve(counts.astype(np.float32), **how, beta=1)
    assert "than the middle slices" not in sm.last.stderr
