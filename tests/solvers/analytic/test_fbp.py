"""Filtered backprojection."""

import numpy as np
import pytest
from reference import CONE, FAN, deviation, disc_sinogram, pixel_centres

WIDE_FAN = {"geometry": "fan", "source_origin": 70, "source_detector": 140, "bin_width": 2}


@pytest.mark.parametrize(
    "options",
    [
        {"geometry": "parallel"},
        {"geometry": "parallel", "range": 360, "center": 45.2, "pixel": 0.5},
        WIDE_FAN,
        {**WIDE_FAN, "detector": "curved"},
        {**WIDE_FAN, "range": 252},
        {**WIDE_FAN, "geometry": "cone", "image": "48x48x9", "rows": 21, "model": "distance"},
    ],
)
def test_filtered_backprojection_recovers_a_smooth_object(sm, options):
    sm.gen(**{"image": 48, "views": 180, "bins": 80, **options})
    row, col = np.ogrid[:48, :48]
    x = np.exp(-((row - 18) ** 2 + (col - 29) ** 2) / 60)
    is_cone = "rows" in options
    y = sm.project(np.tile(x, (9, 1, 1)) if is_cone else x)
    image = sm.solve(y, algorithm="fdk" if is_cone else "fbp")
    assert deviation(image[4] if is_cone else image, x) < 0.025
    errors = [deviation(sm.project(sm.solve(y, start=s, iterations=1)), y) for s in ("fbp", 1)]
    assert errors[0] < errors[1] / 3


@pytest.mark.parametrize(
    ("scan", "fan"),
    [
        ({}, None),
        ({"image": "75x50", "pixel": "1.1x1.6", "image_offset": "3x-2"}, None),
        ({"image": 33, "pixel": 3}, None),
        ({"range": 360, "center": 20.3}, None),
        ({"geometry": "fan", "source_origin": 90, "source_detector": 90}, (90, 90, False)),
    ],
)
@pytest.mark.parametrize("isa", ["auto", "avx2", "portable"])
def test_a_disc_reads_its_value_in_every_slice(sm, scan, fan, isa):
    scan = {"geometry": "parallel", "image": 96, "views": 181, "bins": 96, "center": 49.3} | scan
    if isa == "avx2" and sm.json("devices")[0]["kernels"] in ("portable", "neon"):
        pytest.skip("this processor lacks AVX2")
    sm.gen(**scan, model="pixel", bin_width=1)
    angles = np.arange(181) * scan.get("range", 360 if fan else 180) / 181
    y = disc_sinogram(angles, 96, scan["center"], (4, -3, 30), fan=fan)
    levels = np.arange(1, 13 + 1.0)
    images = [
        sm.solve(y[:, None] * levels[:, None], algorithm=a, isa=isa) / levels[:, None, None]
        for a in ["fbp", "gridrec"][: 1 if fan else 2]
    ]
    size = [float(p) for p in str(scan.get("pixel", 1)).split("x")]
    middles = pixel_centres(*images[0].shape[:0:-1], size[0], size[-1])
    middles += (3, -2) if "image_offset" in scan else 0
    distance = np.hypot(*(middles - (4, -3)).T)
    for image in images:
        values = image.reshape(13, -1)
        assert np.sqrt(np.mean((values[:, distance < 25] - 1) ** 2, axis=1)).max() < 0.01
        assert (
            deviation(values[:, distance < 38], images[0].reshape(13, -1)[:, distance < 38]) < 0.02
        )


@pytest.mark.parametrize(
    "scan",
    [
        FAN | {"detector": "curved"},
        CONE | {"pixel": "2x2x4.5", "image": "12x12x4"},
        CONE | {"source_origin": 18},
    ],
)
def test_a_device_backprojects_as_the_cpu_does(anywhere, rng, scan):
    anywhere.gen(**scan)
    y = anywhere.project(anywhere.phantom(matrix="A.smx"), backend="cpu")
    y += rng.normal(size=y.shape)
    expected = anywhere.solve(y, algorithm="fdk", backend="cpu")
    assert deviation(anywhere.solve(y, algorithm="fdk"), expected) < 1e-4
    assert f"back end {anywhere.defaults['backend']}" in anywhere.last.stderr


@pytest.mark.parametrize("isa", ["auto", "portable"])
@pytest.mark.parametrize("slices", [3, 11, 21])
def test_a_stack_s_slices_are_those_made_alone(sm, rng, slices, isa):
    sm.gen(**FAN)
    y = rng.uniform(size=(FAN["views"], slices, FAN["bins"]))
    stack = sm.solve(y, algorithm="fbp", isa=isa)
    for z in (0, slices // 2, slices - 1):
        assert deviation(stack[z], sm.solve(y[:, z], algorithm="fbp", isa=isa)) < 1e-5


def test_gridrec_names_what_takes_a_fan(sm):
    sm.save("y.npy", np.ones((20, 35)))
    files = {"matrix": sm.gen(**FAN), "data": "y.npy", "output": "x.npy"}
    assert "use --algorithm fbp" in sm.fails("sysmat-solve", status=2, **files, algorithm="gridrec")


@pytest.mark.parametrize("scan", [{}, {"center": 44.3}, WIDE_FAN | {"source_origin": 140}], ids=str)
def test_the_corners_read_zero(sm, scan):
    scan = {"geometry": "parallel", "image": 96, "views": 180, "bins": 96, "center": 47.5} | scan
    sm.gen(**scan | {"model": "pixel", "bin_width": 1})
    fan = (140, 140, False) if "source_origin" in scan else None
    y = disc_sinogram(np.arange(180) * (2 if fan else 1), 96, scan["center"], (1, 0, 40), fan=fan)
    distance = np.hypot(*pixel_centres(96, 96, 1, 1).T)
    assert abs(sm.solve(y, algorithm="fbp").ravel()[distance > 52].mean()) < 0.01


def test_empty_bins_beside_the_detector_change_no_pixel(sm):
    """The corners leave the narrower detector in some views, and read the ramp's tails there."""
    scan = {"geometry": "parallel", "image": 32, "views": 40}
    bins = np.arange(35) - 17
    y = np.tile(2 * np.sqrt((12**2 - bins**2).clip(0)), (40, 1))
    images = []
    for data in (y, np.pad(y, ((0, 0), (8, 8)))):
        sm.gen(**scan, bins=data.shape[1], bin_width=1, pixel=1)
        images.append(sm.solve(data, algorithm="fbp"))
    assert abs(images[0] - images[1]).max() < 0.005
