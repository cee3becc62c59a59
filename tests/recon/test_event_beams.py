"""Events as distance-driven beams."""

import numpy as np
import pytest
import scanners
from reference import PET, deviation


@pytest.mark.parametrize(
    "scanner",
    [
        PET,
        PET | {"arc_corrected": True},
        {"crystals": "c.npy", "image": "13x15x9", "pixel": "2.5x2x2"},
    ],
    ids=["cylinder", "arc", "box"],
)
def test_list_mode_equals_its_histogram(anywhere, scanner):
    anywhere.save("c.npy", scanners.box(8, 4))
    anywhere.gen(**scanner, model="distance")
    anywhere.phantom(matrix="A.smx")
    anywhere.run("sysmat", "simulate", "phantom.npy", matrix="A.smx", counts=4000, output="e.npy")
    anywhere.run("sysmat", "bin", "e.npy", matrix="A.smx", output="y.npy")
    expected = anywhere.solve("y.npy", iterations=3, backend="cpu")
    assert deviation(anywhere.solve(events="e.npy", iterations=3), expected) < 1e-4


@pytest.mark.threads
@pytest.mark.parametrize("pixel", ["3x3x2", "0.7x1.9x0.4", "9x2x5"])
@pytest.mark.parametrize("timing", [{}, {"tof_fwhm": 6}], ids=str)
def test_the_kernels_equal_rays_in_any_direction(sm, rng, pixel, timing):
    """Whole numbers make many lines follow two or three axes equally."""
    ends = rng.normal(size=(1500, 6)) * [20, 20, 8, 20, 20, 8]
    ends[:500] = 7 * rng.integers(-2, 3, (500, 6)) + np.tile(rng.integers(-20, 20, (500, 3)) / 4, 2)
    # Along the axis a beam has no width, and on a steep diagonal rounding picks its sides.
    step = np.abs(ends[:, 3:] - ends[:, :3])
    ends[
        (step[:, 2] >= step[:, :2].max(1)) & (np.arange(1500) < 500) & (step[:, 0] == step[:, 1]), 0
    ] += 7
    events = np.c_[ends, rng.uniform(1, 2, 1500), np.full(1500, 0.1), rng.normal(0, 8, 1500)]
    settings = {**PET, "image": "19x35x18", "pixel": pixel, "model": "distance", **timing}
    settings |= {"events": events, "sensitivity": np.ones((18, 35, 19)), "iterations": 2}
    image = sm.solve(matrix=None, **settings, check=True, threads=1)
    assert np.array_equal(sm.solve(matrix=None, **settings, threads=3), image)


def test_beams_halve_the_noise_of_a_block_scanner(sm, rng):
    crystals = scanners.blocks()
    ids = scanners.pairs(crystals)
    events = np.repeat(ids, rng.poisson(0.1 * scanners.rod_chords(crystals[ids], 12, 30)), 0)
    events = rng.permutation(events)
    inside = np.hypot(*np.meshgrid(*[scanners.centred(22, 1.5)] * 2)) < 9
    settings = {"crystals": crystals, "events": events, "image": "22x22x14", "pixel": 1.5}
    noise = []
    for model in "siddon", "distance":
        image = sm.solve(matrix=None, **settings, model=model, subsets=2, iterations=4)[
            2:-2, inside
        ]
        noise.append(image.std() / image.mean())
    assert image.mean() == pytest.approx(0.1, rel=0.1)
    assert noise[1] < noise[0] / 2


def test_the_default_grid_holds_the_beams_and_a_shorter_one_warns(sm):
    """The rod goes on beyond the scanner's ends."""
    crystals = scanners.cylinder()
    ids = scanners.pairs(crystals)
    chords = scanners.rod_chords(crystals[ids], 12, 100)
    ends = crystals[ids[chords > 0]].reshape(-1, 6)
    settings = {"matrix": None, "crystals": crystals, "events": np.c_[ends, chords[chords > 0]]}
    settings |= {"model": "distance", "subsets": 1, "iterations": 15}
    image = sm.solve(**settings, image="12x12", pixel="3x3x1.5")
    assert "beams reach" not in sm.last.stderr
    assert image.sum((1, 2)) * 9 / (np.pi * 12**2) == pytest.approx([1] * 13, rel=0.05)
    sm.solve(**settings | {"iterations": 1}, image="12x12x11", pixel="3x3x1.5")
    assert "--image 12x12x13 holds them" in sm.last.stderr
