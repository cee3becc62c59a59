"""Direct methods and the axis finder on scans that are not tidy, with data from closed forms."""

import numpy as np
import pytest
from reference import deviation, disc_sinogram

FAN = {"geometry": "fan", "source_origin": 70, "source_detector": 140, "bin_width": 2}
DISC = (6, -4, 14)


def fbp(sm, angles, bins=72, center=None, disc=DISC, unit=1, **options):
    fan = (70, 140, False) if "source_origin" in options else None
    y = disc_sinogram(angles, bins, center, disc, options.get("bin_width", 1), fan) * unit
    scaled = {k: v * unit for k, v in ({"pixel": 1} | options).items() if k != "geometry"}
    options = {"geometry": "parallel", "image": 48} | options | scaled
    sm.gen(**options, angles=angles, bins=bins, center=center)
    return sm.solve(y, algorithm="fbp")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("scan", "reach"), [({}, 180), (FAN, 240), (FAN, 360)])
def test_view_order_whole_turns_and_the_unit_do_not_matter(sm, scan, reach, seed):
    rng = np.random.default_rng(seed)
    angles = 300 + np.arange(0, reach, 2.0) + rng.uniform(-0.5, 0.5, reach // 2)
    plain = fbp(sm, angles, **scan)
    assert plain[24:32, 26:34] == pytest.approx(1, abs=0.03)
    mixed = rng.permutation(angles) + 360 * rng.integers(-2, 3, len(angles))
    assert deviation(fbp(sm, mixed, unit=10 ** rng.uniform(-3, 3), **scan), plain) < 2e-4
    assert "warning" not in sm.last.stderr


def test_repeated_views_count_once(sm):
    angles = np.arange(0, 180, 2.0)
    assert deviation(fbp(sm, np.r_[angles, angles[:30]]), fbp(sm, angles)) < 1e-3


@pytest.mark.parametrize("scan", [{}, FAN])
def test_an_offset_detector_doubles_the_field(sm, scan):
    image = fbp(sm, np.arange(360.0), bins=36, center=5.3, disc=(0, 0, 20), **scan)
    assert image[12:36, 12:36] == pytest.approx(1, abs=0.04)


def test_wide_pixels_average_the_fine_image(sm, rng):
    y = rng.normal(size=(120, 96))
    images = []
    for pixel in (1, 4):
        sm.gen(geometry="parallel", image=48 // pixel, pixel=pixel, bin_width=1, views=120, bins=96)
        images.append(sm.solve(y, algorithm="fbp"))
    assert deviation(images[1], images[0].reshape(12, 4, 12, 4).mean((1, 3))) < 0.05


def cone_vectors(rise=0.0, is_turned=False):
    t = np.radians(np.arange(0, 360, 6.0))
    s, c, z = np.sin(t), np.cos(t), rise * (t - np.pi) ** 3 / 10  # an uneven helix
    steps = [np.c_[2 * c, 2 * s, 0 * t], np.c_[0 * t, 0 * t, 2 + 0 * t]]
    return np.hstack(
        [np.c_[70 * s, -70 * c, z, -70 * s, 70 * c, z], *steps[:: -1 if is_turned else 1]]
    )


@pytest.mark.parametrize("how", [{"rise": 3}, {"is_turned": True}])
def test_fdk_refuses_what_it_cannot_do(sm, how):
    sm.gen(geometry="cone", image="8x8x8", bins=12, rows=12, vectors=cone_vectors(**how).ravel())
    data = sm.save("y.npy", np.ones((60, 12, 12)))
    assert "sart" in sm.fails(
        "sysmat-solve", matrix="A.smx", data=data, algorithm="fdk", output="x.npy", status=(1, 2)
    )


def test_radians_are_noticed_wherever_they_start(sm):
    sm.gen(geometry="parallel", image=4, bins=4, angles=np.linspace(3.14, 6.28, 30))
    assert "radians" in sm.last.stderr


def test_the_axis_is_found_or_said_to_be_unknown(sm, rng):
    def center(y, **options):
        return sm.json("center", sm.save("y.npy", y), **options)["center"]

    y = disc_sinogram(np.arange(180.0), 96, 44.3, DISC)
    assert center(y.T.copy()) == pytest.approx(44.3, abs=0.5)
    assert center(np.stack([y, 0 * y, y], 1)) == pytest.approx(44.3, abs=0.5)
    edge = disc_sinogram(np.arange(360.0), 64, 4, (6, -4, 9))
    assert center(edge, range=360) == pytest.approx(4, abs=0.5)
    assert "cannot tell" in sm.fails("sysmat", "center", sm.save("y.npy", rng.normal(size=y.shape)))
