"""Metrics, phantoms, pictures and the rotation axis."""

from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from reference import FAN, PARALLEL
from skimage.metrics import structural_similarity

PHANTOMS = [
    "shepp-logan",
    "brain",
    "nema",
    "concentric-rods",
    "hot-rods",
    "cold-rods",
    "spheres",
    "cylinder",
]


def test_metrics_against_known_values(sm, rng):
    a = rng.uniform(1, 5, (30, 41)).astype("f4")
    b = (a + rng.normal(0, 0.4, a.shape)).astype("f4")
    figures = sm.json("compare", sm.save("a.npy", a), sm.save("b.npy", b))
    a, b = a.astype(float), b.astype(float)
    window = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    assert figures == pytest.approx(
        {
            "pe": 100 * np.linalg.norm(a - b) / np.linalg.norm(a),
            "mse": np.mean((a - b) ** 2),
            "psnr": 10 * np.log10(np.ptp(a) ** 2 / np.mean((a - b) ** 2)),
            "ssim": structural_similarity(a, b, data_range=np.ptp(a), **window),
            "mrd": np.mean(abs(a - b) / a),
        }
    )
    assert sm.json("compare", "a.npy", "a.npy") == {
        "pe": 0,
        "mse": 0,
        "psnr": None,
        "ssim": 1,
        "mrd": 0,
    }
    assert "is 30x41, but" in sm.fails("sysmat", "compare", "a.npy", sm.save("b.npy", b.T))


def test_regional_figures(sm):
    arrays = {
        "truth": [2, 2, 8, 8, 0, 0],
        "image": [1, 3, 4, 6, 0.5, 0.5],
        "labels": [1, 1, 2, 2, 3, 3],
    }
    truth, image, labels = (sm.save(f"{k}.npy", np.array(v)) for k, v in arrays.items())
    figures = sm.json("compare", truth, image, regions=labels)
    background, hot, cold = figures["regions"]
    assert (figures["noise_to_signal"], background["snr"]) == (0.5, 2)
    assert (hot["snr"], hot["cnr"], hot["contrast"], hot["contrast_recovery"]) == (5, 3, 1.5, 50)
    assert cold["contrast_recovery"] == 75


@pytest.mark.parametrize("name", PHANTOMS)
def test_a_phantoms_regions_are_uniform(sm, name):
    x = sm.phantom(name, image=640, save_regions="labels.npy")
    labels = sm.load("labels.npy")
    assert x.min() == 0
    assert (labels == 1).any()
    for label in range(1, int(labels.max()) + 1):
        assert x[labels == label].std() < 0.01 * x.max()
    assert sm.phantom(name, image="20x16x9").shape == (9, 16, 20)


def test_a_phantom_takes_a_matrixs_grid(sm):
    sm.gen(geometry="parallel", image="30x20", pixel=9, views=3, bins=40)
    expected = sm.phantom("nema", image="30x20", pixel=9)
    assert np.array_equal(sm.phantom("nema", matrix="A.smx"), expected)
    both = {"matrix": "A.smx", "image": 8, "output": "x.npy"}
    assert "cannot go with --matrix" in sm.fails("sysmat", "phantom", status=2, **both)


def test_phantom_sizes(sm):
    assert sm.phantom(image=400).mean() * 4 == pytest.approx(0.49527, rel=1e-3)
    rods = sm.phantom("concentric-rods", image="50x50x70", pixel=1)
    assert rods.sum() == pytest.approx(np.pi * 60 * (400 + 9 * 25), rel=5e-3)


@pytest.mark.parametrize("mean", [0.3, 20, 5000])
def test_noise_is_poisson_and_seeded(sm, mean):
    sm.gen(geometry="parallel", image="40000x1", views=1, bins=40000)
    draws = [sm.project(np.ones(40000), counts=40000 * mean, seed=s).ravel() for s in (1, 1, 2)]
    assert np.array_equal(draws[0], draws[1])
    assert abs(np.corrcoef(draws[0], draws[2])[0, 1]) < 0.02
    assert np.array_equal(draws[0], draws[0].round())
    assert draws[0].mean() == pytest.approx(mean, abs=4 * np.sqrt(mean / 40000))
    assert draws[0].var() == pytest.approx(mean, rel=0.04)
    assert sm.project(np.ones(40000), counts=40000 * mean, keep_scale=True).mean() == pytest.approx(
        1, abs=0.04
    )


def test_pictures(sm):
    def picture(source, **options):
        sm.run("sysmat", "picture", source, output="p.png", **options)
        return np.asarray(Image.open(sm.folder / "p.png")).astype(int)

    volume = np.zeros((7, 9, 11))
    volume[3, 4, 5] = 1
    assert np.argwhere(picture(sm.save("v.npy", volume)) == 255).tolist() == [
        [4, 5],
        [4, 20],
        [4, 34],
    ]
    a, b = (
        sm.save("a.npy", np.array([[1.0, 2], [3, 4]])),
        sm.save("b.npy", np.array([[0.0, 3], [3, 4]])),
    )
    red, blue, white, _ = picture(a, minus=b).reshape(4, 3)
    assert (red.argmax(), blue.argmax(), white.min()) == (0, 2, 255)
    matrix = sm.matrix(**PARALLEL)
    assert np.array_equal(picture("A.smx") == 0, matrix.toarray() > 0)


def test_curves_are_well_formed_svg(sm):
    x = sm.phantom(image=24, save_regions="labels.npy")
    y = sm.project(x, sm.gen(**PARALLEL))
    names = ["mlem.json", "<b>&'.json"]
    for name in names:
        sm.solve(y, reference=x, regions="labels.npy", report=name, iterations=6)
    sm.run("sysmat", "plot", *names, figure="2.contrast", against="ssim", output="c.svg")
    nodes = list(ElementTree.parse(sm.folder / "c.svg").iter())
    assert "<b>&'" in [node.text for node in nodes]
    assert sum(node.get("d", "").count("L") == 5 for node in nodes) == 2
    assert "nonsense" in sm.fails("sysmat", "plot", *names, figure="nonsense", output="d.svg")


@pytest.mark.parametrize("center", [58.3, 70.0])
@pytest.mark.parametrize(
    "geometry",
    [{"geometry": "parallel"}, {"geometry": "fan", "source_detector": 140, "bin_width": 1.6}],
)
def test_the_rotation_axis_is_found(sm, geometry, center):
    options = {
        **(FAN if "bin_width" in geometry else PARALLEL),
        **geometry,
        "views": 180,
        "bins": 128,
    }
    sm.gen(
        **options
        | {"image": 64, "center": center, "source_origin": 80 if "bin_width" in geometry else None}
    )
    sm.project(np.roll(sm.phantom(image=64), 5, 1), counts=1e7)
    assert sm.json("center", "out.npy", **geometry)["center"] == pytest.approx(center, abs=0.3)
