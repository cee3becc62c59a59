"""White frames of every shape, and --axes."""

import itertools

import numpy as np
import pytest
from reference import PARALLEL, deviation


@pytest.mark.parametrize("shape", [(8, 1, 6), (4, 6), (6,), (8, 4, 6), (1, 6), (6, 1)], ids=str)
def test_white_frames_are_taken_as_meant(sm, rng, shape):
    integrals, white = rng.uniform(size=(5, 4, 6)), rng.uniform(500, 1000, shape)
    beam = white.mean(0) if len(shape) == 3 else white.squeeze()
    counts = sm.save("counts.npy", beam * np.exp(-integrals))
    assert sm.read(counts, white=sm.save("w.npy", white)) == pytest.approx(integrals, abs=1e-5)


@pytest.mark.parametrize("shape", [(8, 6), (2, 2, 6), (5,), (6, 4)], ids=str)
def test_frames_that_fit_no_way_are_refused(sm, shape):
    counts, white = sm.save("c.npy", np.ones((5, 4, 6))), sm.save("w.npy", np.ones(shape))
    assert "do not fit" in sm.fails("sysmat", "convert", counts, "out.npy", white=white)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_axes_in_any_order(sm, rng, order):
    sm.gen(geometry="parallel", image=6, views=6, bins=6)
    integrals, white = rng.uniform(size=(6, 6, 6)), rng.uniform(500, 1000, (3, 6, 6))
    counts = (white.mean(0) * np.exp(-integrals)).transpose(order)
    axes = ",".join(["view", "row", "bin"][axis] for axis in order)
    image = sm.solve(counts, axes=axes, white=white.transpose(order), slices="1:4")
    assert deviation(image, sm.solve(integrals[:, 1:4])) < 1e-5


def test_axes_that_do_not_fit_are_refused(sm):
    sm.gen(**PARALLEL)
    options = {"matrix": "A.smx", "data": sm.save("y.npy", np.ones((20, 35))), "output": "x.npy"}
    assert "35x20" in sm.fails("sysmat-solve", axes="bin,view", **options)
    assert "--axes" in sm.fails("sysmat-solve", axes="view,view", status=2, **options)
