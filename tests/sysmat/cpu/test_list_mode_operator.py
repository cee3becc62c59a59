"""Events, swept through planes, beside the tracer of --check."""

import itertools

import numpy as np
import pytest
from reference import PET, deviation

SIZE = np.array([35, 18, 20])
GRID = PET | {"image": "35x18x20", "pixel": 1}
ISAS = ["auto", "portable"]
MODELS = [{}, {"model": "gaussian", "fwhm": 1.3, "cutoff": 5}]


def scattered(rng, count):
    """Lines of every direction; some miss the image, and some end inside it."""
    middles, halves = rng.uniform(-15, 15, (count, 3)), rng.normal(0, 14, (count, 3))
    return np.c_[middles - halves, middles + halves]


def solve(sm, events, **options):
    image = sm.solve(events=events, sensitivity=np.ones(SIZE[::-1]), backend="cpu", **options)
    assert "traced as they are" in sm.last.stderr
    return image


@pytest.mark.parametrize("isa", ISAS)
@pytest.mark.parametrize("model", [*MODELS, *(MODELS[1] | {"fwhm": w} for w in (2.4, 30))], ids=str)
def test_lines_of_every_direction(sm, rng, model, isa):
    sm.gen(**GRID, **model)
    solve(sm, scattered(rng, 400), iterations=2, isa=isa, check=True)


@pytest.mark.parametrize("isa", ISAS)
def test_lines_on_faces_edges_and_diagonals(sm, rng, isa):
    sm.gen(**GRID)
    points = itertools.product(*([-n / 2, 2 - n / 2, 2.5 - n / 2, n / 2] for n in SIZE))
    directions = [*np.eye(3), (1, 1, 0), (0, -1, 1), (1, 0, 2), (1, 1, 1), (-1, 1, 1)]
    lines = np.array(list(itertools.product(points, directions)))
    events = np.c_[lines[:, 0] - 64 * lines[:, 1], lines[:, 0] + 64 * lines[:, 1]]
    solve(sm, events, iterations=2, isa=isa, check=True)


def test_a_line_on_an_edge_is_shared_by_its_four_voxels(sm, rng):
    sm.gen(**GRID)
    expected = np.zeros(SIZE[::-1])
    expected[:, 8:10, 17:19] = 1 / 80
    weightless = np.c_[scattered(rng, 50), np.zeros(50)]  # so that the lines are taken as free
    events = np.r_[[[0.5, 0, -40, 0.5, 0, 40, 1]], weightless]
    assert deviation(solve(sm, events, iterations=1), expected) < 1e-6


TIMED = [{}, {"tof_fwhm": 9}]


def timed(rng, count):
    return np.c_[scattered(rng, count), np.ones(count), np.zeros(count), rng.normal(0, 8, count)]


@pytest.mark.parametrize("times", TIMED, ids=str)
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_slabs_of_many_bands_equal_the_tracer(sm, rng, model, times):
    """The image has rows enough that a band's buffer holds only some of them."""
    events = timed(rng, 12000)
    events[:, [2, 5]] = 0.2 * events[:, [2, 5]] + rng.uniform(-50, 50, (len(events), 1))
    grid = GRID | model | {"image": "20x18x90", "matrix": None, "backend": "cpu"}
    sm.solve(events=events, sensitivity=1, iterations=1, check=True, **grid, **times)
    assert "traced as they are" in sm.last.stderr


@pytest.mark.threads
@pytest.mark.parametrize("times", TIMED, ids=str)
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_the_bytes_do_not_depend_on_the_threads(sm, rng, model, times):
    options = GRID | model | times | {"matrix": None, "iterations": 2}
    options |= {"algorithm": "osem", "subsets": 2, "subset_scheme": "random"}
    events = timed(rng, 14000)
    assert np.array_equal(*(solve(sm, events, threads=n, **options) for n in (1, 64)))


# With the larger count, a subset is three batches, and only its first is kept.
@pytest.mark.parametrize(
    ("count", "memory"), [(3000, "60K"), pytest.param(2200000, "20M", marks=pytest.mark.slow)]
)
def test_events_that_are_not_kept_give_the_same_bytes(sm, rng, count, memory):
    options = GRID | {"image": "4x3x2", "pixel": 9, "matrix": None, "backend": "cpu"}
    options |= {"algorithm": "osem", "subsets": 2, "subset_scheme": "random", "iterations": 2}
    options |= {"events": sm.save("e.npy", scattered(rng, count).astype("f4")), "sensitivity": 1}
    kept = sm.solve(**options)
    assert np.array_equal(sm.solve(memory=memory, **options), kept)


@pytest.mark.threads
def test_the_first_bad_event_is_named_on_any_threads(sm, rng):
    events = scattered(rng, 40000)
    events[[9000, 9001, 12289, 39000], 2] = np.nan
    options = GRID | {"events": sm.save("e.npy", events), "output": "x.npy"}
    assert "e.npy: event 9000 " in sm.fails("sysmat-solve", threads=64, **options)
