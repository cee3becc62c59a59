"""sysmat picture --show geometry, read back from its SVG and held to docs/conventions.md."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.sparse
from PIL import Image
from reference import CONE, FAN, PARALLEL, PET
from tilted_scans import laminography_vectors

SPECT = {"geometry": "spect", "image": "12x12x8", "views": 12, "bins": 15, "rows": 8}
TILTED = {"geometry": "parallel", "image": "12x12x4", "bins": 15, "rows": 9}
TURN = np.arange(24) * np.pi / 12
RING = [(20 * np.cos(a), 20 * np.sin(a), z) for z in (-2, 2) for a in TURN]


def points_of(sm, recipe, width, pane=0):
    """Each part's points in a pane, from the grid's middle, where the grid is `width` wide."""
    sm.gen(**recipe)
    sm.run("sysmat", "picture", "A.smx", show="geometry", output="g.svg")
    panes = [{}]
    for path in ElementTree.parse(sm.folder / "g.svg").iter("{http://www.w3.org/2000/svg}path"):
        if path.get("class") != "ink":
            pixels = np.array(re.findall(r"[ML](\S+?) ([^ML]+)", path.get("d")), float)
            panes[-1][path.get("class")] = pixels * (1, -1)
        elif panes[-1]:
            panes.append({})
    grid = panes[pane]["grid"]
    middle, scale = (grid.min(0) + grid.max(0)) / 2, width / np.ptp(grid[:, 0])
    return {name: (points - middle) * scale for name, points in panes[pane].items()}


def near(expected):
    return pytest.approx(np.array(expected, float), abs=0.25)


def test_a_fan_is_drawn_to_scale(sm):
    parts = points_of(sm, FAN | {"center": 10, "range": 200}, 24)
    assert parts["source"][0] == near([0, -40])
    assert parts["detector"] == near([[-10.5 * 1.6, 30], [24.5 * 1.6, 30]])
    assert parts["first-bin"][0] == near([-16, 30])
    angles = np.radians(np.arange(20) * 10)
    assert parts["path"] == near(40 * np.c_[np.sin(angles), -np.cos(angles)])
    arc = points_of(sm, FAN | {"detector": "curved", "image_offset": "3x0"}, 24)
    assert np.hypot(*(arc["detector"] - [-3, -40]).T) == pytest.approx(70, abs=0.25)


def test_the_axis_of_rotation_is_marked(sm):
    cross = points_of(sm, FAN | {"image_offset": "3x-2", "views": 1}, 24)["axis"]
    assert cross.mean(0) == near([-3, 2])
    assert "1 view of 35 bins" in (sm.folder / "g.svg").read_text()
    side = points_of(sm, CONE, 24, pane=1)
    assert side["axis"][:, 0].mean() == near(0)
    assert np.ptp(side["axis"][:, 1]) > np.ptp(side["grid"][:, 1])


def test_a_helix_rises_by_its_pitch(sm):
    path = points_of(sm, CONE | {"helix": 10, "range": 720, "views": 48}, 24, pane=1)["path"]
    assert path[:, 1] == near((np.arange(48) - 23.5) * 10 / 24)


def test_parallel_rays_run_as_the_conventions_say(sm):
    parts = points_of(sm, PARALLEL, 24)
    assert parts["source"][0, 1] < -12 < 12 < parts["detector"][0, 1]
    assert parts["first-bin"][0, 0] == near(-17)
    listed = {
        "vectors": sm.save("v.npy", laminography_vectors(np.degrees(TURN), 30).reshape(-1, 12))
    }
    for tilt in ({"laminography": 30, "views": 24}, listed):
        y, z = -points_of(sm, TILTED | tilt, 12, pane=1)["source"][0]
        assert np.degrees(np.arctan2(z, y)) == pytest.approx(30, abs=0.5)


def test_emission_scanners_have_no_source(sm):
    camera = points_of(sm, SPECT | {"orbit_radius": 14}, 12)
    assert camera["detector"][:, 1] == pytest.approx(14, abs=0.25)
    assert np.hypot(*camera["path"].T) == pytest.approx(14, abs=0.25)
    grid = {"image": "8x8x7", "pixel": 2}
    rings = points_of(sm, PET | grid, 16)
    assert np.hypot(*rings["detector"].T) == pytest.approx(30, abs=0.25)
    assert np.ptp(points_of(sm, PET | grid, 16, pane=1)["detector"][:, 1]) == near(12)
    listed = points_of(
        sm, {"geometry": "pet", "crystals": sm.save("c.npy", np.array(RING))} | grid, 16
    )
    assert listed["crystals"][::2] == near(np.array(RING)[:, :2])
    assert "source" not in camera | rings | listed


def test_a_png_has_the_same_parts(sm):
    sm.gen(**FAN)
    sm.run("sysmat", "picture", "A.smx", show="geometry", output="g.png")
    pixels = np.asarray(Image.open(sm.folder / "g.png"), int)
    red, green, blue = np.moveaxis(pixels[64:], -1, 0)
    parts = (
        red - green > 100,
        (blue - green > 35) & (red < green),
        green - np.maximum(red, blue) > 30,
    )
    heights = [np.nonzero(part)[0] for part in parts]
    source, grid, detector = ((rows.min() + rows.max()) / 2 for rows in heights)
    assert (source - grid) / (grid - detector) == pytest.approx(40 / 30, rel=0.03)


def test_what_has_no_geometry_is_refused(sm, matrix):
    scipy.sparse.save_npz(sm.folder / "B.npz", matrix)
    sm.gen("B.smx", **{"import": "B.npz"})
    sm.gen(**FAN)
    for source, output, reason in (
        ("B.smx", "g.svg", "no geometry to draw"),
        (sm.save("x.npy", np.ones((3, 3))), "g.svg", "takes one .smx file or recipe"),
        ("A.smx", "g.tif", "written as .png or .svg"),
    ):
        flags = {"show": "geometry", "output": output}
        assert reason in sm.fails("sysmat", "picture", source, status=(1, 2), **flags)
        assert not (sm.folder / output).exists()
