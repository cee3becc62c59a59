"""Phantoms and noise."""

import numpy as np
import pytest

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
