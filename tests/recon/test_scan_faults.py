"""A scan that cannot give a right image draws a warning that names the cause and the cure."""

import numpy as np
import pytest
from random_scans import LONG, Ellipsoid
from test_choices import MU, is_right, raw_scan, setup_of, solve, warning_of


def cavity():
    setup = setup_of(radius=65)
    setup.parts[1:] = [Ellipsoid((1, 0, 0), (26, 23, LONG), -0.9)]
    return setup


@pytest.mark.parametrize(("geometry", "span"), [("parallel", 180), ("parallel", 340), ("fan", 220)])
def test_an_offset_axis_needs_a_whole_turn(sm, geometry, span):
    setup = setup_of(geometry, np.arange(0, span, 1.5), center=62, radius=48)
    solve(sm, setup, center=62)
    assert "needs a whole turn" in sm.last.stderr


def test_the_transmission_of_a_cavity_is_not_silently_taken_for_line_integrals(sm):
    setup = cavity()
    solve(sm, setup, np.exp(-MU * setup.integrals()))
    assert "may hold counts or line integrals" in sm.last.stderr


def test_line_integrals_that_are_taken_for_counts_are_given_their_cure(sm):
    solve(sm, cavity())
    assert any(s.startswith("warn") and "--background 0" in s for s in sm.last.stderr.splitlines())


def test_a_starved_detector(sm, rng):
    def starve(scan):
        scan.frames[:, :, 32:50] = 0

    raw_scan(sm, rng, setup_of(), spoil=starve)
    assert "of the pixels have no reading" in sm.last.stderr


def test_a_saturated_detector(sm, rng):
    def saturate(scan):
        scan.frames = np.minimum(scan.frames, 16383)
        scan.flats = np.minimum(scan.flats, 16383)

    raw_scan(sm, rng, setup_of(), spoil=saturate)
    assert "saturated" in warning_of(sm)


def test_computed_counts_may_reach_the_top_of_their_range(sm):
    setup = setup_of()
    assert is_right(sm, setup, solve(sm, setup, np.rint(65535 * np.exp(-MU * setup.integrals()))))


@pytest.mark.parametrize("center", [None, 41.3])
def test_a_beam_that_drifts(sm, rng, center):
    exposure = np.linspace(1, 0.75, 120)[:, None, None]
    raw_scan(sm, rng, setup_of(rows=3), exposure, center=center)
    assert "the beam drifts" in warning_of(sm)


def test_too_few_iterations_by_default(sm):
    solve(sm, setup_of(), algorithm="sirt")
    assert "--iterations" in warning_of(sm)
    solve(sm, setup_of(), algorithm="sirt", iterations=10)
    assert "warning" not in sm.last.stderr


def test_a_helix_that_leaves_gaps(sm):
    setup = setup_of("cone", np.arange(80) * 9, 40, 6, 19.5, 14, pitch=22)
    solve(sm, setup, iterations=1)
    assert "smaller pitch" in warning_of(sm)


def test_a_holder_that_is_wider_than_the_detector(sm, rng):
    setup = setup_of(radius=18)
    setup.parts += [Ellipsoid((0, 0, 0), (r, r, LONG), value) for r, value in [(46, 1), (42, -1)]]
    raw_scan(sm, rng, setup, center=41.3)
    assert "tube or holder" in warning_of(sm)
