"""The detector's roll, a cone's central row and the sense of rotation, from the data alone."""

import re

import numpy as np
import pytest
from crooked_scans import crooked_scan, draw_parts
from random_scans import Setup
from reference import deviation

KINDS = [("cone", 360), ("parallel", 180), ("cone", 220), ("parallel", 360), ("cone", -360)]


def report(sm, scan, **more):
    return sm.json("center", sm.save("counts.npy", scan.counts), **scan.flags | more)


# This short scan has too few opposite rays for the roll.
UNTOLD = 112
MORE = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(102, 115) if seed != UNTOLD]


@pytest.mark.slow
def test_a_roll_that_the_data_cannot_tell_is_not_reported(sm):
    scan = crooked_scan(UNTOLD, "cone", 220, views=72)
    found = report(sm, scan)
    assert "detector_roll" not in found
    assert "roll: the data cannot tell" in sm.last.stderr
    assert found["center"] == pytest.approx(scan.center, abs=0.2)
    assert found["center_row"] == pytest.approx(scan.center_row, abs=0.5)


@pytest.mark.parametrize("seed", [100, 101, *MORE])
def test_the_pose_is_found(sm, seed):
    kind, span = KINDS[seed % len(KINDS)]
    scan = crooked_scan(seed, kind, span, views=72)
    found = report(sm, scan)
    assert found["detector_roll"] == pytest.approx(scan.roll, abs=0.1)
    assert found["center"] == pytest.approx(scan.center, abs=0.2)
    if kind == "cone":
        assert found["center_row"] == pytest.approx(scan.center_row, abs=0.5)
    else:
        assert found.keys() == {"center", "detector_roll"}
        assert "sense of rotation: the data cannot tell" in sm.last.stderr


def test_rods_do_not_tell_the_central_row(sm):
    scan = crooked_scan(200, "cone", is_long=True, views=72, size=(32, 96))
    found = report(sm, scan)
    assert "center_row" not in found
    assert "central row: the data cannot tell" in sm.last.stderr
    assert found["detector_roll"] == pytest.approx(scan.roll, abs=0.1)
    assert report(sm, scan, range=-360)["sense_of_rotation"] == found["sense_of_rotation"] == 1


@pytest.mark.threads
def test_a_solve_takes_all_three(sm):
    scan = crooked_scan(201, "cone", -360, views=72, size=(48, 64), row_shift=5)
    flags = scan.flags | {"data": sm.save("counts.npy", scan.counts), "image": "48x48x24"}
    data, grid = flags.pop("data"), {"pixel": 1}
    pose = {"center": scan.center, "center_row": scan.center_row, "detector_roll": scan.roll}
    right = sm.solve(data, None, **flags | grid | pose)
    del flags["range"]
    flags |= grid | {"detector_roll": "auto"}
    image = sm.solve(data, None, **flags, save_recipe="run.ini")
    assert deviation(image, right) < 0.03
    assert np.array_equal(image, sm.solve(data, None, **flags, threads=3))
    assert deviation(sm.solve(data, "run.ini"), image) < 1e-4
    assert deviation(sm.solve(data, None, **flags, center_row=23.5), right) > 2 * deviation(
        image, right
    )
    assert "it is left as it was" in sm.last.stderr


@pytest.mark.parametrize("roll", [0, 1, -1])
def test_a_roll_of_a_degree_in_a_cone_is_not_passed_over(sm, roll):
    parts = draw_parts(np.random.default_rng(5), 30, 24, is_long=False)
    setup = Setup("cone", np.arange(90) * 4.0, 72, 48, 36.7, 110, roll=roll, parts=parts)
    lines = setup.integrals() + np.random.default_rng(6).normal(0, 0.3, (90, 48, 72))
    cone = {"geometry": "cone", "source_origin": 110, "source_detector": 220, "bin_width": 2}
    sm.solve(lines, matrix=None, slices=24, **cone)
    found = re.search(r"(?:rolled by about|agree with --detector-roll) (-?[\d.]+)", sm.last.stderr)
    assert (float(found[1]) if found else 0) == pytest.approx(roll, abs=0.3)
