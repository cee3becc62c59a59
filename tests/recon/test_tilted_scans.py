"""--laminography, and --vectors beside a scan's file. The data are the chords of ellipsoids."""

import re

import h5py
import numpy as np
import pytest
import tilted_scans
from reference import deviation
from tilted_scans import Laminography, Vectors, chords, laminography_vectors, turned

ANGLES = np.arange(72) * 5.0


def seeds(quick, count):
    return [*range(quick), *(pytest.param(s, marks=pytest.mark.heavy) for s in range(quick, count))]


def solve(sm, data, **flags):
    return sm.solve(data, matrix=None, **flags)


def check(sm, case):
    flags = case.flags | {"save_recipe": "run.ini"}
    said = sm.run("sysmat-solve", output="x.npy", **flags).stderr
    image = sm.load("x.npy")
    assert "warning" not in said
    assert case.error(image / case.scale) < case.most_error, case.traits
    assert np.array_equal(sm.solve(flags["data"], matrix="run.ini"), image)
    return said


@pytest.mark.parametrize("seed", seeds(2, 12))
def test_a_random_laminography_is_right_and_its_recipe_repeats_it(sm, seed):
    case = Laminography(seed, sm.folder)
    said = check(sm, case)
    assert abs(float(re.search(r"axis: at bin (\S+)", said)[1]) - case.center) < 0.2


@pytest.mark.parametrize("seed", seeds(1, 8))
def test_random_vectors_are_right_and_their_recipe_repeats_them(sm, seed):
    case = Vectors(seed, sm.folder)
    assert ("method: sart" in check(sm, case)) == (case.traits["path"] != "circle")


def board(vectors, is_parallel=True, shape=(24, 32), center=None):
    parts = tilted_scans.draw_parts(np.random.default_rng(7), 12, 4)
    return parts, chords(parts, vectors, shape, is_parallel, center).astype("f4")


def cone_vectors(angles=ANGLES):
    first = [(0, -100, 0), (1.5, 50, 0), (1.5, 0, 0), (0, 0, 1.5)]
    return turned(np.tile(first, (len(angles), 1, 1)), 2, angles)


@pytest.mark.parametrize("tilt", [20, -45, 60])
def test_a_round_blob_peaks_at_the_cosine_of_the_tilt(sm, tilt):
    _, _, bin_step, row_step = laminography_vectors(ANGLES, tilt).transpose(1, 0, 2)
    middle, offsets = np.array([4, -3, 2]), np.arange(41) - 20
    across = offsets - (bin_step @ middle)[:, None, None]
    up = offsets[:, None] - (row_step @ middle)[:, None, None]
    data = np.sqrt(2 * np.pi) * 3.5 * np.exp(-(across**2 + up**2) / (2 * 3.5**2))
    image = solve(sm, data, laminography=tilt, image="21x21x11")
    assert np.unravel_index(image.argmax(), image.shape) == (7, 13, 14)
    assert image.max() == pytest.approx(np.cos(np.radians(tilt)), rel=0.025)


def test_the_matrix_is_that_of_the_stated_vectors(sm):
    grid = {"image": "6x5x4", "bins": 7, "rows": 6, "center": 3.3, "image_offset": "0.2x0x0.3"}
    tilted = sm.matrix(laminography=25, views=8, **grid)
    vectors = laminography_vectors(np.arange(8) * 45.0, 25).ravel()
    assert abs(tilted - sm.matrix(geometry="parallel", vectors=vectors, **grid)).max() < 1e-5
    assert "--rows" in sm.fails(
        "sysmat-gen", status=2, laminography=25, views=8, image=6, bins=7, output="B.smx"
    )


def test_an_iterative_method_finds_the_board(sm):
    parts, data = board(laminography_vectors(ANGLES, 30), center=16.2)
    image = solve(sm, data, laminography=30, algorithm="sart", min=0, image="28x28x10")
    assert "warning" not in sm.last.stderr
    assert tilted_scans.error_in_middle(image, tilted_scans.voxels(parts, image.shape), 12, 5) < 0.2


@pytest.mark.threads
@pytest.mark.parametrize(("tilt", "flags"), [(30, {}), (-60, {"reversed": "rows"})])
def test_footprints_of_a_laminography_are_the_chords(sm, tilt, flags):
    parts, lines = board(laminography_vectors(ANGLES[::6], tilt), shape=(32, 32), center=16.2)
    lines = lines[:, ::-1] if flags else lines
    scan = {"laminography": tilt, "views": 12, "rows": 32, "bins": 32, "center": 16.2}
    sm.gen(image="56x56x20", pixel=0.5, bin_width=1, model="footprint", **scan, **flags)
    image = tilted_scans.voxels(parts, (20, 56, 56), 0.5)
    projected = sm.project(image, threads=1)
    assert np.linalg.norm(projected - lines) < 0.04 * np.linalg.norm(lines)
    assert np.array_equal(sm.project(image, threads=3), projected)
    assert sm.json("check", "A.smx")["passed"]


def test_an_iterative_method_takes_a_plate_unpadded_and_by_footprints(sm):
    parts = tilted_scans.draw_parts(np.random.default_rng(1), 13, 4, 128)
    data = chords(parts, laminography_vectors(ANGLES, 30), (24, 32), True)
    flags = {"laminography": 30, "center": 15.5, "image": "32x32x8", "save_recipe": "run.ini"}
    image = solve(sm, data, algorithm="sart", min=0, **flags)
    recipe = (sm.folder / "run.ini").read_text()
    assert "model = footprint" in recipe
    assert "bins = 32" in recipe
    assert tilted_scans.error_in_middle(image, tilted_scans.voxels(parts, image.shape), 12, 4) < 0.3


@pytest.mark.threads
@pytest.mark.parametrize("kind", ["laminography", "vectors"])
def test_threads_and_slabs_change_nothing(sm, kind):
    vectors = laminography_vectors(ANGLES, 30) if kind == "laminography" else cone_vectors()
    flags = {"laminography": 30}
    if kind == "vectors":
        flags = {"geometry": "cone", "vectors": vectors.reshape(-1, 12)}
    _, data = board(vectors, kind == "laminography")
    whole = solve(sm, data, threads=1, **flags)
    assert np.array_equal(solve(sm, data, threads=3, **flags), whole)
    assert deviation(solve(sm, data, slab=5, **flags), whole) < 1e-5
    assert "in slabs of 5" in sm.last.stderr


@pytest.mark.parametrize("kind", ["laminography", "cone", "fan", "parallel"])
def test_vectors_follow_cuts_as_the_flags_of_their_scan_do(sm, kind):
    vectors = cone_vectors()
    flags = {"geometry": kind, "source_origin": 100, "source_detector": 150, "bin_width": 1.5}
    flags["center"] = 14.5
    if kind in ("laminography", "parallel"):
        tilt = 30 if kind == "laminography" else 0
        vectors = laminography_vectors(ANGLES, tilt)
        flags = {"geometry": "parallel", "laminography": tilt, "center": 15.5, "range": 360}
    _, data = board(vectors, flags["geometry"] == "parallel")
    if kind in ("fan", "parallel"):
        vectors = vectors[:, :3, :2]
    cuts = {"take_views": "1::2", "take_bins": "1:31", "downsample": 2}
    listed = solve(sm, data, geometry=flags["geometry"], vectors=vectors.reshape(72, -1), **cuts)
    assert "warning" not in sm.last.stderr
    assert deviation(listed, solve(sm, data, **flags, **cuts)) < 1e-4


def test_a_laminography_s_axis_is_checked_or_asked_for(sm, rng):
    _, data = board(laminography_vectors(ANGLES, 30), center=16.7)
    solve(sm, data, laminography=30, center=14)
    assert re.search(r"warning.*symmetric about 16\.[67]", sm.last.stderr)
    assert sm.json("center", "data.npy", laminography=30)["center"] == pytest.approx(16.7, abs=0.1)

    solve(sm, data, laminography=30, take_views=":50")
    assert re.search(r"bin 16\.[67]\d of the detector \(from the centre of mass", sm.last.stderr)
    assert "needs 360" in sm.last.stderr

    flags = {"laminography": 30, "background": 0, "output": "x.npy"}
    plate = sm.save("plate.npy", rng.normal(1, 0.01, data.shape))
    assert "give --center" in sm.fails("sysmat-solve", data=plate, **flags)


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ({"laminography": 30, "geometry": "cone"}, 2, "is for parallel scans"),
        ({"laminography": 30, "detector_roll": "auto"}, 2, "needs opposite rays"),
        ({"laminography": 90}, 2, "--laminography"),
        ({"vectors": "v.npy"}, 2, "--vectors needs --geometry"),
        ({"vectors": "v.npy", "geometry": "fan"}, 1, "it has 72 views"),
        ({"vectors": "v.npy", "geometry": "cone", "center": "auto"}, 2, "--center auto cannot"),
        ({"vectors": "v.npy", "geometry": "cone", "range": 360}, 2, "--range cannot"),
        ({"vectors": "v.npy", "geometry": "cone", "detector_roll": 1}, 2, "--detector-roll cannot"),
        ({"vectors": "v.npy", "geometry": "parallel", "laminography": 9}, 2, "--laminography can"),
        ({"vectors": "zeros.npy", "geometry": "cone"}, 1, "view 0 the detector has no size"),
        ({"vectors": "far.npy", "geometry": "cone"}, 2, "give --image, --pixel"),
    ],
)
def test_what_cannot_be_is_refused_by_name(sm, flags, status, words):
    vectors = cone_vectors()
    sm.save("v.npy", vectors.reshape(-1, 12))
    sm.save("zeros.npy", np.zeros((72, 12)))
    vectors[:, :2, 0] += 500
    sm.save("far.npy", vectors.reshape(-1, 12))
    data = sm.save("data.npy", np.ones((72, 6, 8), "f4"))
    assert words in sm.fails("sysmat-solve", status=status, data=data, output="x.npy", **flags)


def test_python_takes_both(library):
    vectors = laminography_vectors(ANGLES, 30)
    _, data = board(vectors)
    tilted = library.reconstruct(data, laminography=30, center=15.5)
    listed = library.reconstruct(data, geometry="parallel", vectors=vectors.reshape(-1, 12))
    assert tilted.shape == (28, 32, 32)
    assert deviation(listed, tilted) < 1e-4


def write_exchange(sm, lines):
    with h5py.File(sm.folder / "scan.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = lines, ANGLES
    return "scan.h5"


def test_a_file_that_states_no_source_does_not_make_sources_directions(sm):
    cone, parallel = cone_vectors(), laminography_vectors(ANGLES, 30)
    name = write_exchange(sm, board(cone, False)[1])
    flags = {"data": name, "vectors": sm.save("v.npy", cone.reshape(-1, 12)), "output": "x.npy"}
    assert "--vectors needs --geometry" in sm.fails("sysmat-solve", status=2, **flags)
    name, vectors = write_exchange(sm, board(parallel)[1]), parallel.reshape(-1, 12)
    stated = solve(sm, name, vectors=vectors, geometry="parallel")
    assert np.array_equal(solve(sm, name, vectors=vectors), stated)


def test_vectors_give_the_lengths_for_phase_retrieval(sm):
    vectors = cone_vectors()
    flags = {"geometry": "cone", "vectors": vectors.reshape(-1, 12), "delta_beta": 300}
    solve(sm, board(vectors, False)[1], energy=20, **flags)
    alpha = float(re.search(r"give --paganin (\S+)", sm.last.stderr)[1])
    assert alpha == pytest.approx(np.pi * 1.239842e-6 / 20 * 50 / 1.5 * 300, rel=1e-3)
    solve(sm, board(vectors, False)[1], energy=20000, **flags)
    assert "if it is in eV, give --energy 20" in sm.last.stderr
