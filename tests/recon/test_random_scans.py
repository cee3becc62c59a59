"""Random scans come out right, and draw no warning. See random_scans.py."""

import flawed_scans
import numpy as np
import pytest
import random_scans


def check(sm, seed, write=random_scans.write_case):
    case = write(seed, sm.folder)
    run = sm.run("sysmat-solve", output="x.npy", save_recipe="run.ini", **case.flags)
    outcome = random_scans.judge(case, sm.folder, run.stderr)
    assert outcome.verdict == "right", (outcome, case.traits)
    return case


@pytest.mark.parametrize("seed", range(12))
def test_a_scan_is_right_and_its_recipe_repeats_it(sm, seed):
    case = check(sm, seed)
    assert np.array_equal(sm.solve(case.flags["data"], matrix="run.ini"), sm.load("x.npy"))


@pytest.mark.parametrize("seed", range(3))
def test_fdk_is_right_on_a_helix(sm, seed):
    case = check(sm, seed, random_scans.write_helix)
    assert np.array_equal(sm.solve(case.flags["data"], matrix="run.ini"), sm.load("x.npy"))


@pytest.mark.parametrize("family", flawed_scans.FAMILIES)
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 12))]
)
def test_flaws_are_corrected_and_the_recipe_repeats_it(sm, family, seed):
    case = check(sm, seed, flawed_scans.FAMILIES[family])
    assert np.array_equal(sm.solve(case.flags["data"], matrix="run.ini"), sm.load("x.npy"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12, 36))
def test_a_scan_is_right(sm, seed):
    check(sm, seed)


@pytest.mark.parametrize("seed", [83, 50151])
def test_noise_outside_a_region_does_not_darken_its_rim(sm, seed):
    assert check(sm, seed).traits["region"]


def test_a_level_that_may_be_the_object_s_own_draws_a_warning(sm):
    case = random_scans.write_case(60111, sm.folder)
    assert "--background 0 if" in sm.run("sysmat-solve", output="x.npy", **case.flags).stderr
    run = sm.run("sysmat-solve", output="x.npy", background=0, **case.flags)
    assert random_scans.judge(case, sm.folder, run.stderr).verdict == "right"


def test_the_judge_knows_a_wrong_image():
    rng = np.random.default_rng(0)
    setup = random_scans.Setup("parallel", np.arange(180.0), 80, 1, 39.5)
    random_scans.draw_object(rng, setup, "centred")
    x = np.arange(80) - 39.5
    truth = sum(part.voxels((x[None], -x[:, None], 0)) for part in setup.parts)
    assert random_scans.image_error(setup, truth) < 1e-6
    for wrong in truth[::-1], np.roll(truth, 1, 1), 1.1 * truth, truth + 0.1, truth[25:-25, 25:-25]:
        assert random_scans.image_error(setup, wrong) > random_scans.MOST_ERROR
