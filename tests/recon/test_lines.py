"""PET data and models share their lines. Data come from crystal positions and closed forms."""

import itertools

import numpy as np
import pytest
from reference import PET, deviation

RING = {"geometry": "pet", "rings": 5, "detectors": 64, "ring_radius": 60, "ring_pitch": 4}
RING |= {"bins": 41, "image": "16x16x9", "pixel": "4x4x2"}
# A box that fills whole voxels, so that its closed form is also the exact image.
HALF = 20


def crystal_events(phase=0.0, radius=60, height=0):
    """Every pair of crystals once, weighted by its chord in a box longer than the scanner."""
    turn = 2 * np.pi * (np.arange(64) + phase) / 64
    xy = radius * np.c_[np.cos(turn), np.sin(turn)]
    pairs = itertools.product(itertools.combinations(xy, 2), *[np.arange(-8, 9, 4)] * 2)
    ends = np.array([[*a, p, *b, q] for (a, b), p, q in pairs])
    step = ends[:, 3:] - ends[:, :3]
    step[step == 0] = 1e-9
    t = (np.array([-HALF, HALF])[:, None, None] - ends[:, :2]) / step[:, :2]
    inside = np.maximum(t.max(0).min(1) - t.min(0).max(1), 0) * np.linalg.norm(step, axis=1)
    return np.c_[ends, inside][inside > height]


def interior(image):
    return image[:, 4:12, 4:12]


@pytest.mark.parametrize(
    ("options", "crystals"),
    [
        ({}, {}),
        ({}, {"phase": 0.5}),
        ({}, {"radius": 57}),
        ({"span": 3, "mash": 2}, {}),
        ({"arc_corrected": True, "bins": 33}, {}),
        ({"max_ring_difference": 1}, {}),
        ({"bins": 15}, {}),
    ],
    ids=str,
)
def test_a_uniform_object_between_true_crystals_is_flat(sm, options, crystals):
    sm.gen(**RING | options)
    start = np.zeros((9, 16, 16))
    start[:, 3:13, 3:13] = 3
    image = sm.solve(events=crystal_events(**crystals), iterations=2, start=start)
    assert interior(image) == pytest.approx(1, abs=0.02)
    is_cut = "max_ring_difference" in options or options == {"bins": 15}
    assert ("left out" in sm.last.stderr) == ("warning" in sm.last.stderr) == is_cut


def test_events_anywhere_on_a_crystal_go_to_its_centre(sm, rng):
    sm.gen(**RING)
    events = crystal_events()
    moved = events.copy()
    turn = rng.uniform(-0.4, 0.4, len(events)) * 2 * np.pi / 64
    for end in (0, 3):
        point = (events[:, end] + 1j * events[:, end + 1]) * np.exp(1j * turn)
        moved[:, end], moved[:, end + 1] = point.real, point.imag
        moved[:, end + 2] += rng.uniform(-1.9, 1.9, len(events))
    assert (
        deviation(sm.solve(events=moved, iterations=2), sm.solve(events=events, iterations=2))
        < 1e-4
    )


def test_binned_counts_need_a_matrix_that_sums(sm):
    sm.gen(**RING, span=3)
    sm.run("sysmat", "bin", sm.save("e.npy", crystal_events()), matrix="A.smx", output="y.npy")
    assert "--merge sum" in sm.last.stderr
    assert "--merge" in sm.fails("sysmat-solve", matrix="A.smx", data="y.npy", output="x.npy")
    sm.gen(**RING, span=3, merge="sum")
    assert interior(sm.solve("y.npy", iterations=20)).mean((1, 2)) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    "options",
    [{"model": "distance"}, {"image": "16x16x5"}, {"image": "16x16x18", "pixel": "4x4x1"}],
    ids=str,
)
def test_planes_that_will_read_wrong_are_named_with_a_cure(sm, options):
    sm.gen(**RING | options)
    cure = sm.last.stderr.split("warning")[1].split(";")[1].split()[:4]
    sm.gen(**RING | options | {"image": cure[1], "pixel": cure[3]})
    assert "warning" not in sm.last.stderr
    sm.run("sysmat", "bin", sm.save("e.npy", crystal_events()), matrix="A.smx", output="y.npy")
    assert interior(sm.solve("y.npy", iterations=20)).mean((1, 2)) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("diameter (cm) := 6", "diameter (cm) := 7", "inner ring diameter"),
        ("(degrees) := 0", "(degrees) := -4", "view offset"),
        ("rings (cm) := 0.4", "rings (cm) := 0.5", "distance between rings"),
        (
            "Scanner type",
            "Scanner geometry (BlocksOnCylindrical/Cylindrical/Generic) := Generic\nScanner type",
            "Scanner geometry",
        ),
    ],
)
def test_a_header_of_another_scanner_is_refused_by_its_key(sm, old, new, key):
    sm.gen(**PET)
    sm.phantom(matrix="A.smx")
    sm.run("sysmat", "project", "phantom.npy", matrix="A.smx", output="y.hs")
    sm.solve("y.hs")
    header = sm.folder / "y.hs"
    header.write_text(header.read_text().replace(old, new))
    assert key in sm.fails("sysmat-solve", matrix="A.smx", data="y.hs", output="x.npy")


def test_an_image_moved_along_z_is_refused_by_its_key(sm):
    sm.gen(**PET)
    sm.run("sysmat", "phantom", matrix="A.smx", output="x.hv")
    header = sm.folder / "x.hv"
    header.write_text(header.read_text().replace("(mm) [3] := 0", "(mm) [3] := 6"))
    message = sm.fails("sysmat", "project", "x.hv", matrix="A.smx", output="y.npy")
    assert "first pixel offset (mm) [3]" in message


@pytest.mark.parametrize("extension", ["nii", "h5", "tif"])
def test_a_mu_map_keeps_its_unit(sm, extension):
    sm.gen(**PET)
    x = np.ones((7, 12, 12))
    expected = sm.project(x, mu_map=0.0096 * x)
    assert "warning" not in sm.last.stderr
    sm.run("sysmat", "convert", "mu_map.npy", "from_mm.hv")
    assert deviation(sm.project(x, mu_map="from_mm.hv"), expected) < 1e-6
    sm.project(x, mu_map=0.096 * x)
    assert "tissue" in sm.last.stderr
    sm.run("sysmat", "phantom", matrix="A.smx", output="stir.hv")
    header = sm.folder / "stir.hv"
    header.write_text(header.read_text().replace("; sysmat", ";"))
    (0.096 * x).astype("f4").tofile(sm.folder / "stir.v")
    sm.run("sysmat", "convert", "stir.hv", f"other.{extension}")
    assert deviation(sm.project(x, mu_map=f"other.{extension}"), expected) < 1e-6
    assert "warning" not in sm.last.stderr


def test_a_spect_header_gives_every_view(sm, array):
    array.tofile(sm.folder / "s.s")
    (sm.folder / "s.hs").write_text(
        "!INTERFILE :=\nname of data file := s.s\nimagedata byte order := LITTLEENDIAN\n"
        "!number format := float\n!number of bytes per pixel := 4\n!matrix size [1] := 7\n"
        "!matrix size [2] := 6\n!number of projections := 5\n!END OF INTERFILE :=\n"
    )
    assert np.array_equal(sm.read("s.hs"), array)


@pytest.mark.parametrize(("rings", "views"), [(4, 16), (1, 10)])
def test_one_plane_and_arc_corrected_templates(sm, rings, views):
    sm.gen(**PET | {"rings": 1, "image": "12x12x1"}, arc_corrected=True)
    sm.project(np.ones((1, 12, 12)))
    sm.run("sysmat", "project", "in.npy", matrix="A.smx", output="y.hs")
    header = sm.folder / "y.hs"
    text = header.read_text().replace("of rings := 1", f"of rings := {rings}")
    header.write_text(text.replace("size [2] := 16", f"size [2] := {views}"))
    assert sm.json("info", sm.gen("B.smx", template="y.hs"))["data_shape"] == [1, views, 15]
