"""List mode's sensitivity image, which is found with no stored weights."""

import numpy as np
import pytest
import scanners
from reference import PET, chords, voxel_centres

RAY_BY_RAY = {"backprojector": "siddon"}


def sensitivity(sm, events, **options):
    options = {"matrix": None, "backend": "cpu", "iterations": 1} | options
    sm.solve(events=events, save_sensitivity="s.npy", **options)
    return sm.load("s.npy")


def opposite_crystals(rings, detectors):
    """Events by number, in every ring."""
    first = np.arange(rings * detectors)
    return np.c_[first, first // detectors * detectors + (first + detectors // 2) % detectors]


def assert_same(found, wanted):
    assert abs(found - wanted).max() < 2e-5 * wanted.max()
    assert found.min() >= 0


def draw_cylinder(rng):
    """Its flags, and the shape of its image."""
    rings, detectors = int(rng.choice([1, 2, 5, 8, 19])), 2 * int(rng.integers(7, 15))
    plane = 4 * rng.choice([1 / 2, 1 / 2, 1, 1 / 3, 1 / 4, 2, 2 / 3, 0.37, 1.13])
    size = [*rng.integers(3, 12, 2), max(int(4 * rings / plane + rng.integers(-3, 3)), 1)]
    pixel = [*rng.choice([2, 3.1, 5, 9], 2), plane]
    flags = {"geometry": "pet", "rings": rings, "detectors": detectors, "ring_radius": 30}
    flags |= {"ring_pitch": 4, "bins": rng.integers(5, detectors - 2)}
    flags |= {"image": "x".join(map(str, size)), "pixel": "x".join(map(str, pixel))}
    optional = {
        "span": rng.choice([2, 3, 5]),
        "max_ring_difference": rng.integers(rings),
        "mash": 2 if detectors % 4 == 0 else 1,
        "merge": "sum",
        "tilt": rng.uniform(-20, 20),
        "gap_every": rng.integers(4, 7),
        "rays": 2,
        "image_offset": "x".join(map(str, rng.choice([0, 1, -0.7], 3))),
    }
    return flags | {k: v for k, v in optional.items() if rng.random() < 0.4}, size[::-1]


@pytest.mark.parametrize("seed", range(40))
def test_random_cylinders_equal_their_rays(sm, seed):
    rng = np.random.default_rng(seed)
    flags, shape = draw_cylinder(rng)
    events = opposite_crystals(flags["rings"], flags["detectors"])
    if seed % 2:
        flags["efficiencies"] = rng.uniform(0.2, 2, len(events))
    if seed % 4 > 1:
        flags["mu_map"] = rng.uniform(0, 0.03, shape)
    found = sensitivity(sm, events, isa="auto" if seed % 3 else "portable", **flags)
    assert_same(found, sensitivity(sm, events, **RAY_BY_RAY, **flags))


@pytest.mark.parametrize(
    "flags",
    [
        {},
        {"span": 3, "mash": 2, "merge": "sum"},
        {"arc_corrected": True, "psf": 5},
        {"segments": "0,0,1,3", "image": "12x12x8"},
        {"model": "gaussian", "fwhm": 3, "psf": 5},
    ],
    ids=str,
)
def test_events_on_the_bins_lines_get_the_stored_matrix_s_column_sums(sm, rng, flags):
    sm.gen(**PET | flags)
    image = sm.phantom(matrix="A.smx")
    sm.run("sysmat", "simulate", "phantom.npy", matrix="A.smx", counts=500, output="e.npy")
    factors = rng.uniform(0, 1, sm.project(image).shape)
    found = sensitivity(sm, "e.npy", matrix="A.smx", normalization=factors)
    assert_same(found, sm.backproject(factors))


TABLES = {"box": scanners.box(4, 4), "blocks": scanners.blocks(), "holes": scanners.box(4, 3)[1:]}


@pytest.mark.parametrize("plane", [1.5, 1.7])
@pytest.mark.parametrize("table", TABLES)
def test_tables_of_crystals_equal_the_stored_matrix(sm, rng, table, plane):
    crystals = sm.save("crystals.npy", TABLES[table])
    sm.gen(crystals=crystals, image="5x6x9", pixel=f"2x2x{plane}")
    factors = {"efficiencies": rng.uniform(0.2, 2, len(TABLES[table]))}
    factors["mu_map"] = rng.uniform(0, 0.03, (9, 6, 5))
    ones = np.ones((9, 6, 5))
    plain = sm.project(ones)
    wanted = sm.backproject(sm.project(ones, **factors) / np.where(plain > 0, plain, 1))
    events = scanners.pairs(TABLES[table])[::7]
    assert_same(sensitivity(sm, events, matrix="A.smx", **factors), wanted)


def lines_of_all_crystals(rings, detectors, radius, pitch):
    """The crystals of each line, and its ends."""
    places = scanners.stack(
        scanners.faces(detectors, np.zeros(1), radius), scanners.centred(rings, pitch)
    )
    pairs = scanners.pairs(places)
    pairs = pairs[pairs[:, 0] % detectors != pairs[:, 1] % detectors]
    return pairs, places[pairs]


SMALL = {"geometry": "pet", "rings": 3, "detectors": 14, "ring_radius": 20, "ring_pitch": 4}
SMALL |= {"bins": 13, "tilt": 0}


def test_each_voxel_has_the_chords_of_every_pair_of_crystals(sm, rng):
    pairs, ends = lines_of_all_crystals(3, 14, 20, 4)
    efficiencies, pixel = rng.uniform(0.2, 2, 42), (5.1, 6.3, 2)
    wanted, middles = 0, voxel_centres((5, 5, 7), pixel)
    for (a, b), product in zip(ends, efficiencies[pairs].prod(1), strict=True):
        length = np.linalg.norm(b - a)
        wanted += product * chords(a, (b - a) / length, middles, pixel, (0, length))
    grid = {"image": "7x5x5", "pixel": "5.1x6.3x2"}
    found = sensitivity(sm, pairs, efficiencies=efficiencies, **SMALL, **grid)
    assert_same(found.ravel(), wanted)


def test_a_scanner_full_of_water_keeps_exp_of_minus_mu_l_of_each_line(sm):
    pairs, ends = lines_of_all_crystals(3, 14, 20, 4)
    # The ends of an odd bin's central line lie between crystals, but it is as long.
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    water = np.full((5, 9, 9), 0.0096)
    found = sensitivity(sm, pairs, mu_map=water, image="9x9x5", pixel="5x5x2", **SMALL)
    assert found.sum(dtype=float) == pytest.approx(lengths @ np.exp(-0.0096 * lengths), rel=1e-5)


def test_planes_that_only_dead_rings_see_are_exactly_empty(sm, rng):
    flags = PET | {"rings": 9, "image": "12x12x17"}
    efficiencies = rng.uniform(0.2, 2, (9, 32))
    efficiencies[[0, 1, 8]] = 0
    found = sensitivity(sm, opposite_crystals(9, 32), efficiencies=efficiencies.ravel(), **flags)
    assert np.array_equal(np.flatnonzero(found.any((1, 2))), np.arange(4, 15))


@pytest.mark.threads
@pytest.mark.parametrize("model", [{}, {"model": "gaussian", "fwhm": 3}], ids=str)
def test_the_bytes_do_not_depend_on_the_threads(sm, rng, model):
    flags = PET | model | {"detectors": 64, "bins": 31, "gap_every": 9}
    flags["mu_map"] = rng.uniform(0, 0.02, (7, 12, 12))
    one, many = (sensitivity(sm, opposite_crystals(4, 64), threads=n, **flags) for n in (1, 64))
    assert np.array_equal(one, many)


def test_a_checkpoint_knows_the_sensitivity_but_for_its_rounding(sm):
    events = sm.save("e.npy", opposite_crystals(4, 32))
    image = sensitivity(sm, events, checkpoint="c", **PET)
    sm.solve(events=events, matrix=None, resume="c", iterations=2, isa="portable", **PET)
    options = {"events": events, "resume": "c", "iterations": 2, "output": "x.npy", **PET}
    sm.run("sysmat-solve", sensitivity=sm.save("t.npy", image * (1 + 1e-6)), **options)
    assert "cannot tell" not in sm.last.stderr
    water = sm.save("mu.npy", np.full(image.shape, 0.0096))
    assert "other data" in sm.fails("sysmat-solve", mu_map=water, **options)
