"""--subset-labels, against float64."""

import numpy as np
import pytest
import reference
from reference import deviation, noisy_data

SCAN = {"geometry": "parallel", "image": 10, "views": 12, "bins": 13}


@pytest.mark.parametrize("source", ["A.smx", "unfolded.npz"])
@pytest.mark.parametrize("cuts_views", [False, True])
def test_subsets_run_in_the_order_of_their_labels(anywhere, rng, source, cuts_views):
    matrix = anywhere.matrix(**SCAN)
    y, names = noisy_data(matrix, rng), [1, 4, 30]
    labels = rng.choice(names, 156) if cuts_views else np.repeat(np.resize([30, 1, 1, 4], 12), 13)
    algorithm = "osem" if cuts_views else "sart"
    settings = {"algorithm": algorithm, "iterations": 2, "start": 0.5}
    x = anywhere.solve(y.reshape(12, 13), source, subset_labels=labels, **settings)
    subsets = [np.flatnonzero(labels == name) for name in names]
    assert deviation(x, reference.solve(matrix=matrix, y=y, subsets=subsets, **settings)) < 2e-5


def test_labels_may_be_for_views_and_serve_each_slab(sm, rng):
    y = noisy_data(sm.matrix(**SCAN), rng, 5).reshape(5, 12, 13).transpose(1, 0, 2)
    expected = sm.solve(y, algorithm="osem", subsets=3, subset_scheme="interleaved", slab=2)
    for labels in (np.arange(12) % 3, np.repeat(np.arange(12) % 3, 13).reshape(12, 13)):
        assert np.array_equal(sm.solve(y, algorithm="osem", subset_labels=labels, slab=2), expected)


@pytest.mark.parametrize(
    ("labels", "flags", "status", "words"),
    [
        (np.zeros(155), {}, 1, "155 labels, but A.smx has 156 rows"),
        (np.r_[np.zeros(155), -1], {}, 1, "row 155 (from 0) the label -1"),
        (np.r_[0.5, np.zeros(155)], {}, 1, "the label 0.5"),
        (np.full(156, np.nan), {}, 1, "the label nan"),
        (np.zeros(156), {"subsets": 2}, 2, "leave out --subsets"),
        (np.zeros(156), {"algorithm": "cgls"}, 2, "cgls has no subsets"),
    ],
)
def test_refusals(sm, labels, flags, status, words):
    given = {"matrix": sm.gen(**SCAN), "data": sm.save("y.npy", np.ones(156)), "output": "x.npy"}
    given |= {"algorithm": "osem", "subset_labels": sm.save("labels.npy", labels)}
    assert words in sm.fails("sysmat-solve", status=status, **given | flags)


def test_a_checkpoint_knows_its_labels(sm, rng):
    y, labels = noisy_data(sm.matrix(**SCAN), rng), np.arange(12) % 2
    sm.solve(y, algorithm="osem", subset_labels=labels, iterations=1, checkpoint="c")
    given = {"matrix": "A.smx", "data": "data.npy", "algorithm": "osem", "output": "x.npy"}
    sm.run("sysmat-solve", resume="c", subset_labels="subset_labels.npy", **given)
    sm.run(
        "sysmat-solve", resume="c", subset_labels=sm.save("b.npy", 1 - labels), status=1, **given
    )
