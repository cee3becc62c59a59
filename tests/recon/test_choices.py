"""What a scan leaves open is found from its data, said, and can be overridden."""

import subprocess

import h5py
import numpy as np
import pytest
import scipy.ndimage
from conftest import BUILD, flags
from random_scans import LONG, Ellipsoid, Setup, image_error
from reference import deviation
from scanner_files import Scan, write_mrc, write_scan

MU = 0.02
HALF, FULL = np.arange(120) * 1.5, np.arange(200) * 1.8


def setup_of(geometry="parallel", angles=HALF, bins=80, rows=1, center=41.3, radius=30, **more):
    """A long cylinder with a rod and two balls."""
    share = min(radius, 30) / 30
    parts = [
        Ellipsoid((2, -1, 0), (radius, radius, LONG)),
        Ellipsoid((14 * share, 9 * share, 0), (6 * share, 6 * share, LONG)),
        Ellipsoid((-15 * share, 4 * share, 0.2 * rows), (5 * share,) * 3, 1.5),
        Ellipsoid((0, -16 * share, -0.2 * rows), (5 * share,) * 3, -0.6),
    ]
    source = np.inf if geometry == "parallel" else 150
    return Setup(geometry, np.asarray(angles), bins, rows, center, source, parts=parts, **more)


def flags_of(setup):
    flags = {"geometry": setup.geometry, "angles": setup.angles, "helix": setup.pitch or None}
    if setup.geometry != "parallel":
        flags |= {"source_origin": 150, "source_detector": 300, "bin_width": 2}
    return flags


def solve(sm, setup, data=None, **options):
    """The image, in which the cylinder should read 1."""
    data = MU * setup.integrals() if data is None else data
    return sm.solve(data, matrix=None, **flags_of(setup) | options) / MU


def is_right(sm, setup, image, most=0.04, **where):
    assert "warning" not in sm.last.stderr
    assert image_error(setup, image, **where) < most
    return True


def warning_of(sm):
    (line,) = [line for line in sm.last.stderr.splitlines() if line.startswith("warning")]
    return line


def raw_scan(sm, rng, setup, exposure=1, spoil=lambda scan: None, **options):
    def frames(share, count):
        return rng.poisson(2e4 * share + 100, (count, setup.rows, setup.bins)).astype("u2")

    counts = frames(exposure * np.exp(-MU * setup.integrals()), len(setup.angles))
    scan = Scan(counts, setup.angles, flats=frames(1, 6), darks=frames(0, 4))
    spoil(scan)
    return sm.solve(matrix=None, **write_scan(sm.folder, "data exchange", scan), **options) / MU


@pytest.mark.parametrize("exposure", [0.5, 1.3])
def test_air_reads_zero_after_flats_of_another_exposure(sm, rng, exposure):
    setup = setup_of(rows=3)
    assert is_right(sm, setup, raw_scan(sm, rng, setup, exposure))
    assert "--background 0" in sm.last.stderr
    assert is_right(sm, setup, raw_scan(sm, rng, setup, exposure, background="auto"))
    assert image_error(setup, raw_scan(sm, rng, setup, exposure, background=0)) > 0.06


@pytest.mark.parametrize("air", [0.4, 1, 250, 3e4])
def test_counts_and_transmissions_are_told_from_line_integrals(sm, air):
    setup = setup_of("fan", FULL, center=14.2, radius=50)
    assert is_right(sm, setup, solve(sm, setup, air * np.exp(-MU * setup.integrals())))
    assert "taken as counts" in sm.last.stderr


@pytest.mark.parametrize("scale", [MU, 1, 500])
def test_line_integrals_of_half_a_fan_are_no_counts(sm, scale):
    setup = setup_of("fan", FULL, center=14.2, radius=50)
    assert is_right(sm, setup, solve(sm, setup, scale * setup.integrals()) * MU / scale)


def test_counts_with_no_air_in_view_ask_for_the_open_beam(sm):
    setup = setup_of(radius=55)
    solve(sm, setup, 1e4 * np.exp(-MU * setup.integrals()))
    assert "--white" in warning_of(sm)


def test_a_flat_with_no_beam_and_a_lit_dark_are_left_out(sm, rng):
    def spoil(scan):
        scan.flats[4], scan.darks[1] = scan.darks[0], scan.flats[0]

    setup = setup_of(rows=2)
    assert is_right(sm, setup, raw_scan(sm, rng, setup, spoil=spoil))
    assert "flat 4 " in sm.last.stderr
    assert "dark 1 " in sm.last.stderr
    assert image_error(setup, raw_scan(sm, rng, setup, spoil=spoil, all_flats=True)) > 0.1


def test_blank_views_are_filled_in_and_named(sm, rng):
    def spoil(scan):
        scan.frames[[0, 50, 51]], scan.frames[90] = scan.darks[:3], scan.flats[0]

    setup = setup_of(rows=2)
    assert is_right(sm, setup, raw_scan(sm, rng, setup, spoil=spoil))
    assert "--blank-views 0,50,51,90" in sm.last.stderr
    part = raw_scan(sm, rng, setup, spoil=spoil, take_views="1:")
    assert is_right(sm, setup, part)
    assert "--blank-views 50,51,90" in sm.last.stderr
    raw_scan(sm, rng, setup, spoil=spoil, blank_views="none")
    assert "warning" in sm.last.stderr


def test_a_long_run_of_blank_views_draws_a_warning(sm):
    setup = setup_of()
    solve(sm, setup, blank_views=",".join(map(str, range(40, 70))))
    assert "gap" in warning_of(sm)


def test_the_grid_grows_to_the_field_only_where_it_would_cut_the_object(sm):
    wide, small = (setup_of(angles=FULL, center=12.3, radius=radius) for radius in (60, 30))
    image = solve(sm, wide)
    assert image.shape == (134, 134)
    assert is_right(sm, wide, image)
    image = solve(sm, small)
    assert image.shape == (80, 80)
    assert is_right(sm, small, image)


@pytest.mark.parametrize("algorithm", ["fbp", "gridrec", "sart", "pwls"])
def test_an_object_that_overhangs_is_padded(sm, algorithm):
    setup = setup_of(radius=55)
    image = solve(sm, setup, algorithm=algorithm)
    assert image.shape == (80, 80)
    assert is_right(sm, setup, image, 0.06)
    assert "--pad=no" in sm.last.stderr


def test_padding_can_be_turned_off(sm):
    setup = setup_of(radius=55)
    assert image_error(setup, solve(sm, setup, **{"pad=no": True})) > 0.2


@pytest.mark.parametrize("algorithm", ["fbp", "pwls", "cgls"])
def test_a_region_is_right_and_draws_no_warning(sm, algorithm):
    setup = setup_of()
    image = solve(sm, setup, algorithm=algorithm, image=24, image_offset="11x6")
    assert is_right(sm, setup, image, middle=(11, 6), is_region=True)


def test_a_region_whose_outside_is_not_modelled_draws_a_warning(sm):
    setup = setup_of()
    image = solve(
        sm, setup, algorithm="pwls", image=24, image_offset="11x6", **{"outside=no": True}
    )
    assert image_error(setup, image, (11, 6), True) > 0.5
    assert "--outside" in warning_of(sm)


def test_the_outside_of_a_region_is_the_same_in_slabs(sm):
    setup = setup_of(rows=5)
    how = {"algorithm": "sart", "iterations": 2, "image": 24, "image_offset": "11x6"}
    assert deviation(solve(sm, setup, slices="1:3", **how), solve(sm, setup, **how)[1:3]) < 1e-4


def test_the_ends_of_a_long_object_in_a_cone_read_its_value(sm):
    setup = setup_of("cone", FULL[::3], bins=40, rows=16, center=19.5, radius=15)
    image = solve(sm, setup, algorithm="sart")
    assert image.shape == (16, 40, 40)
    assert np.allclose(image[:, 22:27, 22:27].mean((1, 2)), 1, atol=0.12)


@pytest.mark.parametrize("wraps", [False, True])
def test_a_helix_gets_its_travel_and_its_axis(sm, wraps):
    setup = setup_of("cone", np.arange(150) * 6.0, 40, 8, 20.7, 15, pitch=7)
    image = solve(sm, setup, angles=setup.angles % 360 if wraps else setup.angles)
    assert len(image) == 18
    assert is_right(sm, setup, image, 0.06)


def test_a_helix_that_runs_the_other_way_is_named(sm):
    setup = setup_of("cone", np.arange(150) * 6.0, 40, 8, 20.7, 15, pitch=7)
    solve(sm, setup, helix=-7, iterations=1)
    assert "--helix 7" in warning_of(sm)


@pytest.mark.parametrize(
    ("geometry", "angles", "roll"),
    [("parallel", HALF, 1.5), ("parallel", FULL, -6), ("cone", FULL[::2], 3)],
)
def test_an_axis_that_leans_is_found_and_named(sm, geometry, angles, roll):
    setup = setup_of(geometry, angles, rows=40, roll=roll)
    image = solve(sm, setup)
    found = float(sm.last.stderr.split("--detector-roll ")[1].split(";")[0])
    assert found == pytest.approx(roll, abs=0.3)
    assert is_right(sm, setup, image, 0.04)
    assert image_error(setup, solve(sm, setup, detector_roll=0)) > image_error(setup, image)


@pytest.mark.parametrize("span", [360, 230])
def test_a_wrong_sense_of_rotation_is_named(sm, span):
    setup = setup_of("fan", np.arange(200) * -span / 200)
    solve(sm, setup, angles=None, range=span)
    assert "negate --range" in warning_of(sm)
    assert is_right(sm, setup, solve(sm, setup, angles=None, range=-span))


@pytest.mark.parametrize(
    ("order", "axes"),
    [(None, "bin,view"), ((1, 0, 2), "row,view,bin"), ((2, 0, 1), "bin,view,row")],
)
@pytest.mark.parametrize("angles", [HALF, FULL], ids=["half", "full"])
def test_the_order_of_the_axes_is_found_and_named(sm, order, axes, angles):
    setup = setup_of(angles=angles, rows=20 if order else 1)
    data = MU * setup.integrals()
    data = data.transpose(order) if order else data[:, 0].T
    span = 180 if angles is HALF else 360
    assert is_right(sm, setup, solve(sm, setup, data.copy(), angles=None, range=span))
    assert f"taken as {axes}" in sm.last.stderr


def test_a_whole_turn_is_told_from_half_of_one(sm):
    setup = setup_of(angles=FULL)
    assert is_right(sm, setup, solve(sm, setup, angles=None))
    solve(sm, setup, angles=None, range=180)
    assert "--range 360" in warning_of(sm)
    solve(sm, setup_of(), angles=None, range=360)
    assert "--range 180" in warning_of(sm)


def test_a_stated_axis_that_the_data_contradict_is_named(sm):
    setup = setup_of()
    solve(sm, setup, center=39)
    assert "put it at 41." in warning_of(sm)
    assert is_right(sm, setup, solve(sm, setup, center=41.3))


def test_frames_out_of_order_draw_a_warning(sm):
    setup = setup_of()
    setup.parts[0].middle = (7, -4, 0)
    by_name = sorted(range(len(HALF)), key=str)
    solve(sm, setup, MU * setup.integrals()[by_name])
    assert "in order" in warning_of(sm)


def test_phase_is_retrieved_at_the_object_s_scale(sm):
    setup = setup_of("cone", FULL[::4], rows=4)
    solve(sm, setup, np.exp(-MU * setup.integrals()), paganin=(2 * np.pi * 1.5) ** 2)
    assert "--paganin smooths over 1.5 bins" in sm.last.stderr


@pytest.mark.slow
def test_a_large_scan_is_decided_from_a_sample(sm, rng):
    setup = setup_of(angles=np.arange(500) * 0.72, bins=600, rows=30, center=140.6)
    setup.parts = [
        Ellipsoid((10, -5, 0), (400, 330, LONG), 0.1),
        Ellipsoid((150, 90, 0), (60, 60, LONG), 0.1),
    ]

    def spoil(scan):
        scan.frames[333] = scan.darks[0]

    image = raw_scan(sm, rng, setup, 0.6, spoil, algorithm="gridrec", slices=20)
    assert "--blank-views 333" in sm.last.stderr
    assert float(sm.last.stderr.split("at bin ")[1].split()[0]) == pytest.approx(140.6, abs=0.25)
    assert "warning" not in sm.last.stderr
    # So few views leave much noise in so many pixels.
    assert image_error(setup, scipy.ndimage.gaussian_filter(image, 2)) < 0.08
    middle = len(image) // 2
    assert image[middle:, middle - 100 : middle][:200].mean() == pytest.approx(0.1, rel=0.02)
    with h5py.File(sm.folder / "scan.h5") as file:
        assert file["exchange/data"].size > 2**23


def test_a_matrix_of_a_helix_takes_angles_that_wrap(sm):
    setup = setup_of("cone", np.arange(24) * 40.0, 8, 4, 3.5, 3, pitch=3)
    how = flags_of(setup) | {"bins": 8, "rows": 4, "image": "6x6x10", "model": "siddon"}
    plain = sm.matrix(**how)
    assert abs(sm.matrix(**how | {"angles": setup.angles % 360}) - plain).max() < 1e-5


def test_a_tilt_series_is_the_same_through_a_stored_matrix(sm):
    setup = setup_of(angles=np.arange(-60.0, 61, 3), bins=48, rows=48, center=23.5, radius=18)
    setup.parts = setup.parts[2:]
    for roll in 5, -5:
        setup.roll = roll
        write_mrc(sm.folder / "t.mrc", setup.integrals().astype("f4"), "Tilt axis angle = 5")
        np.savetxt(sm.folder / "t.rawtlt", setup.angles)
        image = sm.solve("t.mrc", matrix=None)
        stored = sm.solve("t.mrc", matrix=sm.gen(template="t.mrc"), algorithm="fbp")
        assert deviation(stored, image) < 1e-4


@pytest.mark.parametrize("algorithm", ["fbp", "sart"])
def test_a_grid_that_grows_stays_short_of_the_source(sm, algorithm):
    setup = setup_of("fan", FULL, center=6.2, radius=44)
    setup.source = 62
    solve(sm, setup, source_origin=62, source_detector=124, algorithm=algorithm)
    assert "grid: 80 x 80" in sm.last.stderr


@pytest.mark.heavy
@pytest.mark.parametrize("kind", ["helix", "local", "turned"])
def test_each_allocation_of_choosing_can_fail(sm, kind):
    angles = np.arange(32) * (22.5 if kind == "helix" else 11.25)
    setup = {
        "helix": setup_of("cone", angles, 12, 4, 5.5, 4, pitch=3),
        "local": setup_of("parallel", angles, 16, 6, 7.7, 12),
        "turned": setup_of("fan", angles, 16, 1, 4.2, 9),
    }[kind]
    seen = np.exp(-0.1 * setup.integrals())
    seen[9] = 0
    how = flags_of(setup) | {"backend": "cpu", "quiet": True, "save_recipe": "run.ini"}
    if kind == "turned":
        how |= {"data": sm.save("y.npy", seen[:, 0].T.copy()), "angles": None}
    else:
        flats = np.ones((3, *seen.shape[1:])) * np.array([1, 0, 1])[:, None, None]
        how |= {"data": sm.save("y.npy", seen / 2), "white": sm.save("white.npy", flats)}
        how |= {"algorithm": "sart", "iterations": 1}
    words = [BUILD / "tests/fail_allocation", "x.npy", "sysmat-solve", *flags(how), "-o", "x.npy"]
    result = subprocess.run(
        words, cwd=sm.folder, env=sm.env, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stderr[-3000:]


def test_a_tilt_series_with_no_air_keeps_what_may_be_its_object(sm):
    setup = setup_of(radius=55)
    flags = write_scan(sm.folder, "mrc", Scan(setup.integrals(), setup.angles))
    assert is_right(sm, setup, sm.solve(matrix=None, **flags), 0.06)
    flags = write_scan(sm.folder, "mrc", Scan(setup.integrals() - 3e4, setup.angles))
    sm.solve(matrix=None, **flags)
    assert "--background" in warning_of(sm)
