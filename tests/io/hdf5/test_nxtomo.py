"""NXtomo as the ESRF's own library writes it, and Data Exchange as the APS does."""

import h5py
import nibabel
import numpy as np
import pint
import pytest
from nxtomo import NXtomo
from reference import deviation, disc_sinogram

UNITS = pint.get_application_registry()
ANGLES = np.arange(60) * 3.0
LINES = disc_sinogram(ANGLES, 40, 21.3, (3, -2, 9))[:, None] / 20 * np.array([[1], [0.5], [2]])
GAIN = np.linspace(8000, 12000, 120).reshape(3, 40)
KEYS = np.array([2, 1, 1] + [0] * 60)


def frames_of(lines=LINES, beam=1):
    open_beam = np.r_[np.zeros((1, 3, 40)), np.ones((2, 3, 40)), np.exp(-lines)]
    return (100 + GAIN * open_beam * np.reshape(beam, (-1, 1, 1))).astype("f4")


def new_scan(frames, keys=KEYS, microns=1000):
    scan = NXtomo()
    detector = scan.instrument.detector
    detector.data, detector.image_key_control = frames, keys
    detector.x_pixel_size = detector.y_pixel_size = microns * UNITS.micrometer
    scan.sample.rotation_angle = np.r_[0, 0, 0, ANGLES][: len(keys)] * UNITS.degree
    return scan


def save(sm, scan, name="s.nx", entry="entry0000"):
    scan.save(str(sm.folder / name), entry, overwrite=True)
    return name


def is_right(sm, source, scale=1, **options):
    """Leaves the messages of this solve."""
    expected = sm.solve(LINES, None, geometry="parallel", angles=ANGLES)
    return deviation(sm.solve(source, None, **options) * scale, expected) < 5e-3


@pytest.mark.parametrize("layout", ["current", "z up", "switches"])
@pytest.mark.parametrize(("sideways", "upside_down"), [(1, 0), (0, 1), (1, 1), (0, 0)])
def test_a_flipped_detector_is_turned_back(sm, layout, sideways, upside_down):
    scan = new_scan(frames_of()[:, :: 1 - 2 * upside_down, :: 1 - 2 * sideways])
    if layout == "current":
        scan.instrument.detector.set_transformation_from_lr_flipped(bool(sideways))
        scan.instrument.detector.set_transformation_from_ud_flipped(bool(upside_down))
    with h5py.File(sm.folder / save(sm, scan), "r+") as file:
        entry, detector = file["entry0000"], file["entry0000/instrument/detector"]
        if layout == "switches":
            detector["x_flipped"], detector["y_flipped"] = bool(sideways), bool(upside_down)
        if layout == "z up":
            del entry.attrs["NeXus_Coordinate_System"]
            entry.attrs["version"] = 1.4
            for name, is_on, vector in ("rz", sideways, (0, 0, 1)), ("ry", upside_down, (0, 1, 0)):
                detector[f"transformations/{name}"] = 180 * is_on
                detector[f"transformations/{name}"].attrs["vector"] = vector
    assert is_right(sm, "s.nx")
    assert "warning" not in sm.last.stderr
    sm.read("s.nx")
    assert ("--reversed" in sm.last.stderr) == (sideways or upside_down)


def test_the_stated_axis_serves_where_no_frames_are_read(sm):
    scan = new_scan(frames_of())
    scan.instrument.detector.x_rotation_axis_pixel_position = 1.8
    sm.gen(template=save(sm, scan))
    assert "at bin 21.30" in sm.last.stderr


@pytest.mark.parametrize("stated", [3, -6.5, 21.3, 30])
def test_the_stated_axis_is_only_a_hint(sm, stated):
    scan = new_scan(frames_of())
    scan.instrument.detector.x_rotation_axis_pixel_position = float(stated)
    assert is_right(sm, save(sm, scan))
    assert "x_rotation_axis_pixel_position" in sm.last.stderr


def test_frames_are_divided_by_a_monitor_that_they_follow(sm, rng):
    current = rng.uniform(0.15, 0.2, 63)
    scan = new_scan(frames_of(beam=current / 0.2))
    scan.control.data = current * UNITS.ampere
    assert sm.read(save(sm, scan)) == pytest.approx(LINES, abs=1e-4)
    assert sm.read("s.nx", slices=2) == pytest.approx(LINES[:, 2], abs=1e-4)
    assert is_right(sm, "s.nx")
    assert "control/data" in sm.last.stderr
    sm.run("sysmat", "convert", "s.nx", "raw.npy", "--monitor=no")
    assert np.ptp(sm.load("raw.npy")[:, 0, 0]) > 0.2
    scan.instrument.detector.data = frames_of()
    assert sm.read(save(sm, scan)) == pytest.approx(LINES, abs=1e-4)
    assert "do not follow" in sm.last.stderr


def test_translations_are_named(sm):
    scan = new_scan(frames_of())
    scan.sample.x_translation = np.r_[0, 9, 9, np.full(60, 2)] * UNITS.millimeter
    assert is_right(sm, save(sm, scan))
    assert "warning" not in sm.last.stderr
    scan.sample.y_translation = np.linspace(0, 6.2, 63) * UNITS.millimeter
    sm.solve(save(sm, scan), None)
    assert "y_translation moves by" in sm.last.stderr
    assert "--helix" in sm.last.stderr


@pytest.mark.parametrize("name", ["b", "/b/", "b/data/data", "b/instrument/detector/data"])
def test_one_entry_of_two(sm, name):
    save(sm, new_scan(frames_of(LINES[::-1])), entry="a")
    save(sm, new_scan(frames_of(), microns=500), entry="b")
    assert is_right(sm, f"s.nx:{name}", scale=0.5)
    assert "FILE:NAME" in sm.fails("sysmat-solve", data="s.nx", output="x.npy")


def test_flats_and_darks_in_files_of_their_own(sm):
    frames, scan = frames_of(), new_scan(frames_of()[3:], KEYS[3:])
    scan.sample.rotation_angle = ANGLES * UNITS.degree
    save(sm, scan)
    both = save(sm, new_scan(frames[:3], KEYS[:3]), "both.nx")
    assert is_right(sm, "s.nx", white=both, dark=both)
    other = save(sm, new_scan(frames_of(LINES[::-1])), "other.nx")
    assert is_right(sm, "s.nx", white=other, dark=other)
    assert "--white" in sm.fails("sysmat-solve", data=both, output="x.npy")
    save(sm, new_scan(frames[1:3], [0, 0]), "s_flats.nx")
    save(sm, new_scan(frames[:1], [2]), "s_darks.nx")
    assert is_right(sm, "s.nx", white="s_flats.nx", dark="s_darks.nx")
    assert is_right(sm, "s.nx")


@pytest.mark.parametrize(("unit", "size"), [("um", 2), ("mm", 0.002), ("nm", 2000)])
def test_a_unit_does_not_rescale_a_file_that_has_its_own(sm, unit, size):
    source = save(sm, new_scan(frames_of(), microns=2))
    assert is_right(sm, source, scale=size, unit=unit)
    for pixel, microns in (None, 2), (2 * size, 4):
        sm.run("sysmat-solve", data=source, unit=unit, pixel=pixel, output="x.nii")
        assert nibabel.load(sm.folder / "x.nii").header["pixdim"][1] == pytest.approx(microns / 1e3)


@pytest.mark.parametrize("placeholders", [0, 1, 3])
def test_data_exchange_with_levels_for_its_flats_and_steps_for_its_angles(sm, placeholders):
    with h5py.File(sm.folder / "s.h5", "w") as file:
        file["exchange/data"] = 90 + 10000 * np.exp(-LINES)
        for name in ["white", "dark"] if placeholders else []:
            file[f"exchange/data_{name}"] = np.zeros((placeholders, 3, 40), "u2")
        settings = file.create_group("process/acquisition")
        settings["flat_fields/flat_field_value"] = [10090.0]
        settings["dark_fields/dark_field_value"] = [90.0]
        settings["rotation/rotation_start"], settings["rotation/rotation_step"] = [0.0], [3.0]
    assert sm.read("s.h5") == pytest.approx(LINES, abs=1e-5)
    assert is_right(sm, "s.h5")
    assert "flat_field_value" in sm.last.stderr
