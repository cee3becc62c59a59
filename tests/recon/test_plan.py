"""What a job settles before it starts, and how a saved recipe repeats it."""

import re

import h5py
import numpy as np
import pytest
from random_jobs import PET, balls
from reference import deviation
from scanner_files import Scan, write_mrc, write_scan

BEAM = {"geometry": "parallel", "bin_width": 1, "center": 11.5}
ANGLES = np.arange(30) * 6.0
TOF = {"tof_bins": 3, "tof_bin_width": 12, "tof_fwhm": 14}


@pytest.mark.parametrize("axis", [0, 12, -80])
def test_a_stored_matrix_keeps_a_tilt_series_its_axis(sm, axis):
    frames = balls(BEAM, ANGLES - 87, 24, 24)
    write_mrc(sm.folder / "s.mrc", frames, f"Tilt axis angle = {axis}")
    np.savetxt(sm.folder / "s.rawtlt", ANGLES - 87)
    method = {"algorithm": "sirt", "iterations": 2}
    direct = sm.solve("s.mrc", None, center=11.5, **method)
    sm.gen(template="s.mrc", center=11.5)
    assert deviation(sm.solve("s.mrc", **method), direct) < 1e-4


@pytest.mark.parametrize("factors", [{"psf": "3x3x4"}, TOF, TOF | {"psf": 3}])
def test_a_saved_recipe_holds_the_blur_and_the_time_bins(sm, rng, factors):
    data = rng.uniform(2, 5, (3, 9, 12, 9) if "tof_bins" in factors else (9, 12, 9))
    first = sm.solve(data, sm.gen(**PET), **factors, iterations=2, save_recipe="saved.ini")
    assert np.array_equal(sm.solve(data, "saved.ini"), first)


@pytest.mark.parametrize("name", ["a\niterations = 1\n.npy", "a;b #c.npy", ' "a\\n".npy'])
def test_a_name_in_a_recipe_stays_text(sm, rng, name):
    data, mask = balls(BEAM, ANGLES, 2, 24), rng.uniform(size=(24, 24)) > 0.3
    flags = BEAM | {"range": 180, "image": 24, "algorithm": "sirt", "mask": sm.save(name, mask)}
    first = sm.solve(data, None, **flags, save_recipe="saved.ini")
    assert "\niterations" not in (sm.folder / "saved.ini").read_text()
    assert np.array_equal(sm.solve(data, "saved.ini"), first)


def test_radians_have_one_rule_and_a_flag(sm):
    frames, radians = balls(BEAM, ANGLES, 2, 24), np.radians(ANGLES)
    expected = sm.solve(frames, None, **BEAM, angles=ANGLES)
    in_file = write_scan(sm.folder, "tiff folder", Scan(frames, radians)) | {"center": 11.5}
    for flags in in_file, BEAM | {"data": frames, "angles": radians}:
        assert deviation(sm.solve(matrix=None, **flags), expected) < 1e-5
        assert "radians" in sm.last.stderr
        assert deviation(sm.solve(matrix=None, **flags, angle_unit="rad"), expected) < 1e-5
        assert "radians" not in sm.last.stderr
        sm.solve(matrix=None, **flags, angle_unit="deg", algorithm="sirt", save_recipe="r.ini")
        assert "radians" not in sm.last.stderr
        assert deviation(sm.load("out.npy"), sm.solve(flags["data"], "r.ini")) < 1e-6


@pytest.mark.parametrize("shape", [(0, 3, 8), (6, 0, 8), (6, 3, 0)])
def test_data_with_an_empty_axis_are_refused(sm, shape):
    write_scan(sm.folder, "nxtomo", Scan(np.ones((6, 3, 8), "f4"), np.arange(6) * 30.0))
    with h5py.File(sm.folder / "scan.nx", "r+") as file:
        del file["entry/instrument/detector/data"]
        file["entry/instrument/detector/data"] = np.ones(shape, "f4")
    assert "scan.nx" in sm.fails("sysmat-solve", data="scan.nx", output="x.npy")


def test_a_name_that_a_header_cannot_hold_is_refused_at_the_start(sm):
    data = sm.save("y.npy", np.ones((9, 12, 9)))
    message = sm.fails("sysmat-solve", matrix=sm.gen(**PET), data=data, output="a;b.hv", status=2)
    assert "a;b.hv" in message
    assert "back end" not in message


def test_time_bins_are_checked_by_other_code(sm, rng):
    data = rng.uniform(2, 5, (3, 9, 12, 9))
    sm.solve(data, sm.gen(**PET, **TOF), iterations=2, check=True, report="report.json")
    assert 0 < sm.report()["check_deviation"] < 1e-4


@pytest.mark.parametrize("way", ["flag", "recipe", "no roll"])
def test_a_stored_matrix_keeps_the_pose_that_it_was_made_with(sm, way):
    write_mrc(sm.folder / "s.mrc", balls(BEAM, ANGLES - 87, 24, 24), "Tilt axis angle = 9")
    np.savetxt(sm.folder / "s.rawtlt", ANGLES - 87)
    pose = {"center": 11.5, "detector_roll": 0 if way == "no roll" else 4, "image": 24}
    method = {"algorithm": "sirt", "iterations": 2, "background": 0, "outside=no": True}
    direct = sm.solve("s.mrc", None, **pose, **method, save_recipe="r.ini")
    if way == "recipe":
        sm.run("sysmat-gen", "r.ini", output="A.smx")
    else:
        sm.gen(template="s.mrc", **pose)
    assert deviation(sm.solve("s.mrc", **method, save_recipe="again.ini"), direct) < 1e-4
    assert deviation(sm.solve("s.mrc", "again.ini"), direct) < 1e-4


@pytest.mark.parametrize(("center", "stored"), [(25.2, 25.2), (23.5, 23.5)])
def test_a_template_s_axis_is_in_the_middle_only_if_its_frames_agree(sm, center, stored):
    angles = np.arange(90) * 2.0
    frames = balls(BEAM | {"center": center, "bin_width": 0.3}, angles, 3, 48)
    sm.gen(template=write_scan(sm.folder, "nxtomo", Scan(frames, angles))["data"])
    found = float(sm.json("info", "A.smx")["recipe"]["center"])
    assert found == pytest.approx(stored, abs=0 if center == 23.5 else 0.15)


@pytest.mark.parametrize("flag", [{"center": 11.5}, {"take_bins": "0:20"}, {"take_views": "::-1"}])
def test_a_flag_that_a_saved_geometry_does_not_follow_draws_a_warning(sm, flag):
    data = balls(BEAM, ANGLES, 2, 24)
    sm.solve(data, None, **BEAM, range=180, take_bins="2:22", save_recipe="r.ini")
    sm.solve(data, "r.ini", take_bins="2:22")
    assert "r.ini" not in sm.last.stderr
    sm.solve(data, "r.ini", **flag)
    assert re.search(r"warning: .*r\.ini.*--" + next(iter(flag)).replace("_", "-"), sm.last.stderr)


def test_a_file_in_radians_agrees_with_its_own_matrix(sm):
    scan = Scan(balls(BEAM, ANGLES, 2, 24), np.radians(ANGLES))
    data = write_scan(sm.folder, "data exchange", scan)["data"]
    sm.solve(data, sm.gen(template=data), algorithm="fbp")
    assert "degrees in the data" not in sm.last.stderr


def test_an_image_that_its_format_cannot_hold_is_refused_at_the_start(sm):
    data = sm.save("y.npy", np.ones((9, 12, 9)))
    message = sm.fails("sysmat-solve", matrix=sm.gen(**PET), data=data, output="x.csv")
    assert "x.csv" in message
    assert "back end" not in message
