"""The 2D weights, against geometry that shares no code with them."""

import numpy as np
import pytest
import scipy.io
from reference import FAN, PARALLEL, centres, chords, deviation, pixel_centres, planar_matrix, ray

MODELS = ["strip", "distance", "siddon"]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("fan", [None, (11, 19, False), (11, 19, True)])
@pytest.mark.parametrize("size", [(1, 1), (0.8, 1.3)])
def test_weights_equal_independent_geometry(sm, model, fan, size):
    angles = [0, 3.3, 44, 47.5, 90, 133, 200.1, -61]
    options = {"geometry": "parallel"}
    if fan:
        options = {"geometry": "fan", "source_origin": fan[0], "source_detector": fan[1]}
        options["detector"] = "curved" if fan[2] else "flat"
    options |= {"image": "6x5", "pixel": f"{size[0]}x{size[1]}", "angles": angles}
    actual = sm.matrix(model=model, bins=11, bin_width=1.15, center=4.7, **options)
    expected = planar_matrix(model, (6, 5), size, angles, 11, 1.15, 4.7, fan)
    assert np.abs(actual.toarray() - expected).max() < 1e-6


def test_a_fan_strip_weight_is_the_mean_chord_over_the_bin(sm):
    actual = sm.matrix(**{**FAN, "image": 8, "views": 1, "bins": 9}, first_angle=17).toarray()
    middles = pixel_centres(8, 8, 1, 1)
    for b in range(9):
        rays = [ray(17, (b - 4 + k) * 1.6, (40, 70, False)) for k in centres(2000, 1 / 2000)]
        mean = np.mean([chords(*r, middles, (1, 1)) for r in rays], axis=0)
        assert np.abs(actual[b] - mean).max() < 2e-3


@pytest.mark.parametrize("name", [f"parallel_{m}" for m in MODELS] + ["fan_siddon"])
def test_weights_equal_astras(sm, data, name):
    geometry, model = name.split("_")
    fan = {"source_origin": 60, "source_detector": 100} if geometry == "fan" else {}
    options = {"image": "20x14", "bins": 36, "bin_width": 1.25, "angles": list(range(5, 360, 24))}
    actual = sm.matrix(geometry=geometry, model=model, **options, **fan)
    assert abs(actual - scipy.io.loadmat(data / "peers/astra_20x14.mat")[name]).max() < 1e-3


def test_rays_on_pixel_edges_give_half_to_each_side(anywhere):
    anywhere.gen(geometry="parallel", model="siddon", image=4, bins=5, angles=[0, 90, 180, 270])
    for on_the_fly in (False, True):
        sums = anywhere.project(np.ones((4, 4)), on_the_fly=on_the_fly)
        assert np.array_equal(sums, np.tile([2, 4, 4, 4, 2], (4, 1)))
        assert np.array_equal(anywhere.backproject(sums * 0 + 1), np.full((4, 4), 4))


@pytest.mark.parametrize("model", [*MODELS, "pixel"])
def test_a_disc_looks_the_same_from_any_side(sm, model):
    x = centres(64 * 8, 1 / 8)
    disc = (np.hypot(*np.meshgrid(x, x)) < 24).reshape(64, 8, 64, 8).mean(axis=(1, 3))
    sm.gen(geometry="parallel", model=model, image=64, bins=64, angles=[0, 0.001, 45, 90])
    profiles = sm.project(disc)
    assert deviation(profiles[1], profiles[0]) < 1e-5
    assert deviation(profiles[3], profiles[0]) < 1e-6
    assert deviation(profiles[2], profiles[0]) < (0.08 if model == "pixel" else 0.015)


def test_one_pixel_in_a_wide_fan_has_one_mass_and_centroid(sm):
    image = np.zeros((32, 32))
    image[5, 25] = 1
    wide = {**FAN, "image": 32, "views": 7, "bins": 4000, "bin_width": 0.04, "source_origin": 30}
    profiles = [sm.project(image, sm.gen(**wide, model=model)) for model in MODELS]
    for profile in profiles[1:]:
        assert np.allclose(profile.sum(axis=1), profiles[0].sum(axis=1), rtol=5e-3)
        middle = [p @ np.arange(4000) / p.sum(axis=1) for p in (profile, profiles[0])]
        assert np.abs(middle[0] - middle[1]).max() < 1


@pytest.mark.parametrize("model", ["strip", "distance", "pixel"])
@pytest.mark.parametrize(("pixel", "width"), [(2, 0.5), (2 / 256, 0.009)])
def test_a_column_sums_to_area_over_bin_width(anywhere, model, pixel, width):
    options = {"image": 12, "pixel": pixel, "bin_width": width, "bins": 80, "views": 12}
    anywhere.gen(geometry="parallel", model=model, **options)
    one_view = np.zeros((12, 80))
    one_view[[1, 3]] = 0.5
    for on_the_fly in (False, True):
        sums = anywhere.backproject(one_view, on_the_fly=on_the_fly)
        assert np.allclose(sums, pixel**2 / width, rtol=2e-5)


def test_columns_can_sum_to_one(anywhere):
    plain = anywhere.matrix("plain.smx", **{**FAN, "bins": 21, "center": 8.5})
    scaled = anywhere.matrix(**{**FAN, "bins": 21, "center": 8.5}, normalize_columns=True)
    assert abs(scaled - plain.multiply(1 / plain.sum(axis=0))).max() < 1e-6
    for on_the_fly in (False, True):
        assert np.allclose(anywhere.backproject(np.ones((20, 21)), on_the_fly=on_the_fly), 1, 1e-5)


def test_vectors_give_the_matrix_of_their_orbit(sm):
    turn = np.radians(np.arange(20) * 18)
    s, c = np.sin(turn), np.cos(turn)
    np.save(sm.folder / "v.npy", np.stack([40 * s, -40 * c, -30 * s, 30 * c, 1.6 * c, 1.6 * s], 1))
    listed = sm.matrix(geometry="fan", image=24, bins=35, vectors="v.npy")
    assert sm.json("info", "A.smx")["symmetries"] == 8
    assert abs(listed - sm.matrix(**FAN)).max() < 1e-6


def test_angles_that_look_like_radians_draw_a_warning(sm):
    sm.gen(geometry="parallel", image=8, bins=8, angles=np.linspace(0, 3.14, 9))
    assert "radians" in sm.last.stderr
    sm.gen(**PARALLEL)
    assert "radians" not in sm.last.stderr


def test_65537_views_of_one_pixel(sm):
    sm.gen(geometry="parallel", image=1, bins=1, bin_width=2, views=65537)
    y = sm.project(np.full((1, 1), 3.0))
    assert np.allclose(y, 1.5)
    assert np.allclose(sm.solve(y, algorithm="osem", subsets=5, iterations=2), 3, rtol=1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"image": "65536x65536"}, "columns; the limit"),
        ({"views": 100000, "bins": 100000}, "rows; the limit"),
        ({"source_origin": 5}, "source is inside"),
        ({"source_detector": None}, "needs --source-detector"),
        ({"pixel": 0}, "--pixel takes"),
        ({"rings": 3}, "is for PET"),
        ({"model": "gaussian"}, "for 3D"),
        ({"veiws": 3}, "did you mean --views"),
    ],
)
def test_impossible_geometry_is_refused_by_name(sm, change, words):
    assert words in sm.fails("sysmat-gen", status=2, output="A.smx", **{**FAN, **change})
