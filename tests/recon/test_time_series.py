"""Time series: several volumes from one scan, by --views-per-volume or from four axes."""

import h5py
import numpy as np
import pytest
import tifffile
from mpi import launch, needs_mpi
from scanner_files import Scan, write_scan
from timed_scans import TimedScan

VIEWS, TIMES = 60, 4
HALF = np.arange(VIEWS) * 3.0
REPEATED = np.tile(HALF, (TIMES, 1))
RISING = HALF + 180 * np.arange(TIMES)[:, None]
INTERLACED = RISING + 0.75 * np.arange(TIMES)[:, None]
GOLDEN = (np.arange(TIMES * VIEWS) * 111.24612).reshape(TIMES, VIEWS) % 360
SHORT = np.arange(VIEWS) * 3.5 + 210 * np.arange(TIMES)[:, None]
RIGHT = 0.04


def solve(sm, data, **flags):
    image = sm.solve(data, matrix=None, **flags)
    assert "warning" not in sm.last.stderr
    return image


@pytest.mark.parametrize(
    ("angles", "geometry", "flags"),
    [
        (REPEATED, "parallel", {}),
        (RISING, "parallel", {"slab": 3}),
        (RISING, "parallel", {"algorithm": "gridrec", "slab": 2}),
        (INTERLACED, "parallel", {"algorithm": "sart", "iterations": 6, "slab": 2}),
        (RISING, "parallel", {"algorithm": "cgls", "iterations": 12}),
        (GOLDEN, "parallel", {"algorithm": "sart", "iterations": 6, "center": 25.2}),
        (2 * RISING, "fan", {}),
        (SHORT, "cone", {"slab": 3, "center": 25.2}),
        (SHORT, "cone", {"algorithm": "sart", "iterations": 5, "center": 25.2}),
    ],
)
def test_each_volume_is_its_own_moment(sm, angles, geometry, flags):
    scan = TimedScan(angles, geometry, rows=12 if geometry == "cone" else 4)
    flags = scan.flags | flags | {"angles": angles.ravel()}
    series = solve(sm, scan.views, views_per_volume=VIEWS, **flags)
    assert len(series) == TIMES
    assert scan.error(series) < RIGHT
    assert np.array_equal(solve(sm, scan.lines, **flags), series)


@pytest.mark.parametrize(
    ("angles", "flags"),
    [
        (REPEATED, {}),
        (REPEATED, {"range": 180}),
        (REPEATED, {"angles": HALF}),
        (RISING, {}),
        (RISING, {"angles": HALF}),
        (RISING, {"range": 180 * TIMES}),
        (-RISING, {"range": -180}),
        (RISING, {"turn_per_volume": 180}),
    ],
)
def test_the_rotation_goes_on_or_starts_again(sm, rng, angles, flags):
    scan = TimedScan(angles, rows=1)
    noisy = scan.views[:, 0] + rng.normal(0, 0.01, scan.views[:, 0].shape)
    series = solve(sm, noisy, geometry="parallel", views_per_volume=VIEWS, **flags)
    assert series.shape == (TIMES, 1, 48, 48)
    assert scan.error(series) < RIGHT


@pytest.mark.parametrize("container", ["nxtomo", "data exchange"])
def test_a_file_with_a_drifting_beam_and_a_late_blank_view(sm, rng, container):
    scan = TimedScan(RISING)
    beam = 3e4 * np.linspace(1, 0.7, TIMES * VIEWS)[:, None, None]
    frames = rng.poisson(beam * np.exp(-scan.views)).astype("u2")
    frames[2 * VIEWS + 17] = 0
    flats = np.full((3, 4, 48), 30000, "u2")
    written = Scan(frames, RISING.ravel() % 360, flats=flats, darks=0 * flats)
    flags = write_scan(sm.folder, container, written) | {"views_per_volume": VIEWS, "drift": True}
    series = solve(sm, flags.pop("data"), **flags)
    assert f"--blank-views {2 * VIEWS + 17}" in sm.last.stderr
    assert "each 180 degrees on from the last" in sm.last.stderr.replace("-180", "180")
    assert scan.error(series) < RIGHT


@pytest.mark.parametrize(
    ("theta", "flats_shape"), [(HALF, (4,)), (RISING, (TIMES, 2)), (RISING.ravel(), ())]
)
def test_data_exchange_with_four_axes_keeps_its_flats_darks_and_angles(sm, theta, flats_shape):
    scan = TimedScan(RISING)
    beam = 3e4 * (1 + 0.2 * np.sin(np.arange(4 * 48).reshape(4, 48) / 5))
    with h5py.File(sm.folder / "four.h5", "w") as file:
        file["exchange/data"] = 900 + beam * np.exp(-scan.lines)
        file["exchange/data_white"] = np.broadcast_to(900 + beam, (*flats_shape, 4, 48))
        file["exchange/data_dark"] = np.full((2, 4, 48), 900.0)
        file["exchange/theta"] = theta
    series = solve(sm, "four.h5", save_recipe="run.ini")
    assert scan.error(series) < RIGHT
    np.testing.assert_allclose(
        solve(sm, "four.h5", slices="1:3", slab=1), series[:, 1:3], atol=1e-5
    )
    np.testing.assert_allclose(sm.solve("four.h5", matrix="run.ini"), series, atol=1e-5)
    np.testing.assert_allclose(sm.read("four.h5"), scan.lines, atol=1e-5)


def test_volumes_that_go_through_a_scratch_file(sm):
    """Frames that are compressed whole take the way that large volumes do."""
    lines = np.tile(TimedScan(RISING).views, (1, 17, 1)).astype("f4")
    with h5py.File(sm.folder / "packed.h5", "w") as file:
        file.create_dataset("exchange/data", data=lines, chunks=(1, 68, 48), compression=1)
        file["exchange/theta"] = RISING.ravel()
    flags = {"geometry": "parallel", "views_per_volume": VIEWS, "slab": 30, "center": 25.2}
    plain = solve(sm, lines, angles=RISING.ravel(), **flags)
    np.testing.assert_allclose(solve(sm, "packed.h5", **flags), plain, atol=1e-6)


def test_cuts_and_steps_are_those_of_each_volume_alone(sm):
    scan = TimedScan(RISING, rows=6)
    with h5py.File(sm.folder / "four.h5", "w") as file:
        file["data"] = scan.lines
    flags = scan.flags | {"center": 25.2, "background": 0, "slices": "1:5", "slab": 3}
    flags |= {"destripe": True, "paganin": 2, "take_bins": "1:47"}
    alone = [
        solve(sm, lines, angles=own, take_views="::2", **flags)
        for lines, own in zip(scan.lines, RISING, strict=True)
    ]
    flags["angles"] = RISING.ravel()
    np.testing.assert_allclose(solve(sm, "four.h5", take_views="::2", **flags), alone, atol=2e-6)
    later = solve(sm, scan.views, take_views=f"{VIEWS}::2", views_per_volume=VIEWS, **flags)
    np.testing.assert_allclose(later, alone[1:], atol=2e-6)


def test_a_region_leaves_out_what_lies_outside_in_each_volume(sm):
    scan = TimedScan(RISING, rows=1)
    flags = {"algorithm": "sart", "iterations": 6, "image": 22, "range": 180 * TIMES}
    assert scan.error(solve(sm, scan.lines, **scan.flags, **flags), is_region=True) < RIGHT
    assert "reaches past the grid" in sm.last.stderr


def test_one_matrix_and_a_recipe_serve_all_volumes(sm):
    scan = TimedScan(REPEATED)
    sm.gen(geometry="parallel", image=48, bins=48, views=VIEWS, center=25.2)
    flags = {"algorithm": "sart", "iterations": 3}
    alone = [sm.solve(lines, **flags) for lines in scan.lines]
    assert np.array_equal(sm.solve(scan.lines, **flags), alone)
    assert np.array_equal(sm.solve(scan.views, views_per_volume=VIEWS, **flags), alone)

    scan = TimedScan(RISING)
    assert scan.error(sm.solve(scan.lines, algorithm="fbp")) < RIGHT
    flags = {"angles": RISING.ravel(), "views_per_volume": VIEWS, "save_recipe": "run.ini"}
    series = solve(sm, scan.views, **scan.flags, **flags)
    np.testing.assert_allclose(sm.solve(scan.views, "run.ini"), series, atol=1e-6)


@pytest.mark.parametrize("method", ["fbp", "cgls"])
def test_all_volumes_have_one_window(sm, method):
    scan = TimedScan(REPEATED)
    lines = scan.lines * np.float32([1, 2, 3, 4])[:, None, None, None]
    flags = scan.flags | {"data": sm.save("y.npy", lines), "algorithm": method}
    series = solve(sm, lines, algorithm=method, **scan.flags)
    sm.run("sysmat-solve", output="x.tif", type="uint16", **flags)
    assert tifffile.imread(sm.folder / "x.tif").shape == series.shape
    errors = abs(sm.read("x.tif") - series)
    assert np.quantile(errors, 0.99) < 1e-4 * series.max()


def test_a_killed_series_goes_on(sm):
    scan = TimedScan(RISING)
    flags = scan.flags | {"data": sm.save("y.npy", scan.lines), "slab": 3, "output": "x.npy"}
    steps = sm.solve_until(0, **flags)
    whole = sm.load("x.npy")
    (sm.folder / "x.npy").unlink()
    sm.solve_until(int(0.7 * steps), **flags)
    assert "of volume" in sm.run("sysmat-solve", **flags).stderr
    assert np.array_equal(sm.load("x.npy"), whole)


@needs_mpi
def test_ranks_share_the_volumes(sm):
    scan = TimedScan(RISING)
    plain = solve(sm, scan.lines, slab=3, **scan.flags)
    launch(sm, 3)
    assert np.array_equal(solve(sm, scan.lines, slab=3, **scan.flags), plain)


def test_a_series_from_python(library):
    scan = TimedScan(RISING)
    series = library.reconstruct(scan.lines, geometry="parallel")
    assert scan.error(series) < RIGHT
    by_views = library.reconstruct(scan.views, geometry="parallel", views_per_volume=VIEWS)
    assert np.array_equal(by_views, series)
    matrix = library.generate(geometry="parallel", image=48, bins=48, views=VIEWS, center=25.2)
    assert scan.error(library.solve(matrix, scan.lines, algorithm="fbp")) < RIGHT
    by_views = library.solve(matrix, scan.views, algorithm="fbp", views_per_volume=VIEWS)
    assert scan.error(by_views) < RIGHT


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ({"views_per_volume": 70}, 1, "240 views do not divide into volumes of 70"),
        ({"views_per_volume": 500}, 1, "240 views do not divide into volumes of 500"),
        ({"take_views": "::7"}, 2, "does not divide --views-per-volume 60"),
        ({"angles": "0,1,2"}, 1, "there are 3 angles"),
        ({"algorithm": "sart", "checkpoint": "state"}, 2, "cannot go with --checkpoint"),
        ({"angles": "uneven.npy", "save_recipe": "run.ini"}, 2, "a recipe cannot hold"),
        ({"algorithm": "kaczmarz", "turn_per_volume": 180}, 2, "other angles than the first"),
    ],
)
def test_a_series_that_cannot_be_solved_leaves_no_file(sm, flags, status, words):
    sm.save("uneven.npy", (REPEATED + np.array([0, 1, 1.5, 4])[:, None]).ravel())
    data = sm.save("y.npy", TimedScan(REPEATED, rows=1).views)
    flags = {"data": data, "geometry": "parallel", "views_per_volume": VIEWS} | flags
    assert words in sm.fails("sysmat-solve", output="x.h5", status=status, **flags)
