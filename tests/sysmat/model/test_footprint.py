"""Separable footprints, against closed forms and against the rows that are traced one by one."""

import numpy as np
import pytest
from conftest import IS_SANITIZED
from reference import CONE, FAN, centres, deviation, disc_sinogram, ray, voxel_centres

SCAN = CONE | {"model": "footprint", "image": "20x18x21", "pixel": 1, "center": 6.3}


def ball_chords(angles, bins, rows, center, is_curved, rise, ball, radius):
    """Means over 3x3 rays in each cell of 2x2, with the source at 150 and the detector at 300."""
    fine = np.array([-1, 0, 1]) / 3
    u = 2 * (np.arange(bins)[:, None] + fine - center).ravel()
    v = (centres(rows, 2)[:, None] + 2 * fine).ravel()
    views = []
    for angle in angles:
        point, level = ray(angle, u[:, None], (150, 300, is_curved))
        far = np.hypot(300, 0 * u if is_curved else u)
        way = np.dstack(np.broadcast_arrays(*(level * far[:, None]).T, v[:, None]))
        way /= np.linalg.norm(way, axis=2, keepdims=True)
        apart = np.array(ball) - [*point, rise * (angle - np.mean(angles)) / 360]
        chord = 2 * np.sqrt(np.maximum(radius**2 - apart @ apart + (way @ apart) ** 2, 0))
        views.append(chord.reshape(rows, 3, bins, 3).mean((1, 3)))
    return np.array(views)


@pytest.mark.parametrize(("detector", "helix"), [("flat", None), ("curved", None), ("flat", 9)])
def test_chords_of_an_off_centre_ball(sm, detector, helix):
    angles, ball = np.arange(0, 700, 67.0), (7.3, -5.1, 6.2)
    scan = {"geometry": "cone", "model": "footprint", "source_origin": 150, "source_detector": 300}
    scan |= {"image": 48, "bins": 56, "rows": 52, "bin_width": 2, "center": 25.6}
    sm.gen(**scan, angles=angles, detector=detector, helix=helix)
    distance = np.linalg.norm(voxel_centres((48,) * 3, (1,) * 3) - ball, axis=1)
    actual = sm.project(np.clip(12.5 - distance, 0, 1).reshape(48, 48, 48))
    expected = ball_chords(angles, 56, 52, 25.6, detector == "curved", helix or 0, ball, 12)
    assert deviation(actual, expected) < 0.02
    # Voxels blur the ball's rim, which moves single chords by up to a fifth of a voxel.
    assert actual[expected > 18] == pytest.approx(expected[expected > 18], abs=0.25)
    assert actual.sum() == pytest.approx(expected.sum(), rel=0.003)
    assert (sm.folder / "A.smx").stat().st_size < 2000


@pytest.mark.parametrize("detector", ["flat", "curved"])
def test_a_fan_has_the_chords_of_a_disc(sm, detector):
    sm.gen(**FAN | {"image": 48, "pixel": 0.5}, model="footprint", center=15.2, detector=detector)
    points = voxel_centres((1, 48, 48), (0.5, 0.5, 1))[:, :2]
    disc = np.clip(2 * (7 - np.linalg.norm(points - (3, -2), axis=1)) + 0.5, 0, 1)
    fan = (40, 70, detector == "curved")
    expected = disc_sinogram(np.arange(20) * 18, 35, 15.2, (3, -2, 7), 1.6, fan)
    assert deviation(sm.project(disc.reshape(48, 48)), expected) < 0.015
    sm.run("sysmat", "check", "A.smx")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rows": 73, "row_height": 0.4, "detector": "curved", "helix": 9},
        {"pixel": "1x1.2x0.3", "image_offset": "1x2x-1"},
        {"rows": 33, "row_height": 1.7, "bins": 60, "bin_width": 0.6, "center_row": 4},
        {"pixel": "1x1x0.8"},
    ],
    ids=str,
)
def test_the_kernels_give_the_traced_matrix(sm, rng, options):
    matrix = sm.matrix(**SCAN | options)
    shapes = sm.json("info", "A.smx")
    x, y = rng.normal(size=shapes["image_shape"]), rng.normal(size=shapes["data_shape"])
    for isa in ("portable", "auto"):
        assert deviation(sm.project(x, isa=isa), matrix @ x.ravel()) < 1e-5
        assert deviation(sm.backproject(y, isa=isa), y.ravel() @ matrix) < 1e-5
    method = {"algorithm": "sart", "subsets": 3, "iterations": 2}
    y = sm.project(abs(x))
    assert np.array_equal(sm.solve(y, check=True, **method), sm.solve(y, threads=3, **method))


def test_rows_may_run_downwards_but_not_aslant(sm, rng):
    vectors = np.array(
        [[0, -40, 0, 1, 30, 2, 3, 0, 0, 0, 0, -2], [40, 0, 1, -30, 0, 0, 0, 3, 0, 0, 0, 2.0]]
    )
    scan = {"geometry": "cone", "model": "footprint", "image": 12, "bins": 9, "rows": 11}
    matrix, x = sm.matrix(**scan, vectors=vectors.ravel()), rng.normal(size=(12, 12, 12))
    assert deviation(sm.project(x), matrix @ x.ravel()) < 1e-5
    vectors[0, 9] = 0.1
    assert "upright" in sm.fails(
        "sysmat-gen", **scan, vectors=vectors.ravel(), output="B.smx", status=2
    )


def test_rows_and_columns_pass_32_bits(sm):
    sm.gen(
        **SCAN
        | {
            "image": 1500,
            "pixel": 0.01,
            "views": 1000,
            "bins": 1500,
            "rows": 1500,
            "bin_width": 0.02,
        }
    )
    about = sm.json("info", "A.smx")
    assert (about["rows"], about["columns"]) == (1000 * 1500**2, 1500**3)


@pytest.mark.slow
def test_a_volume_past_32_bits_is_backprojected(sm):
    if IS_SANITIZED or sm.json("devices")[0]["memory_bytes"] < 19e9:
        pytest.skip("it takes 18 GB of memory")
    scan = {"image": "1024x1024x2050", "pixel": 0.01, "views": 1, "bins": 8, "rows": 16}
    sm.gen(**SCAN | scan | {"center": None})
    sm.run(
        "sysmat", "backproject", sm.save("y.npy", np.ones((16, 8))), matrix="A.smx", output="x.npy"
    )
    volume = np.load(sm.folder / "x.npy", mmap_mode="r")
    assert volume[0].min() > 0
    assert deviation(volume[-1], volume[0]) < 1e-3


@pytest.mark.parametrize("detector", ["flat", "curved"])
def test_fdk_finds_an_off_centre_ball(sm, detector):
    angles, ball = np.arange(0, 360, 4.0), (17, 0, 8)
    scan = {"geometry": "cone", "model": "footprint", "source_origin": 150, "source_detector": 300}
    scan |= {"image": "56x56x36", "bins": 64, "rows": 44, "bin_width": 2}
    sm.gen(**scan, angles=angles, detector=detector)
    y = ball_chords(angles, 64, 44, 31.5, detector == "curved", 0, ball, 8)
    image, points = sm.solve(y, algorithm="fdk").ravel(), voxel_centres((36, 56, 56), (1, 1, 1))
    distance = np.linalg.norm(points - ball, axis=1)
    assert image[distance < 6] == pytest.approx(1, abs=0.02)
    assert np.average(points[distance < 10], 0, image[distance < 10]) == pytest.approx(
        ball, abs=0.02
    )
