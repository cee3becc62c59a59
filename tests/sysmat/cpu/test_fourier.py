"""The strip model through Fourier space: its products, its guards, and the ways to ask for it."""

import os

import numpy as np
import pytest
from reference import CONE, FAN, centres, deviation, planar_matrix

FIRST, END = map(int, os.environ.get("SYSMAT_SEEDS", "0:9").split(":"))
SMALL = {"geometry": "parallel", "image": "48x40", "views": 60, "bins": 70, "center": 33.2}


def draw_scan(rng):
    """Any angles, and an offset grid of unequal sides that the detector may or may not cover."""
    size, pixel = rng.integers(48, 110, 2), rng.choice([0.4, 0.7, 1, 1, 1.6], 2)
    width, bins = rng.choice([1, 1, 0.8]), int(rng.integers(50, 200))
    unit = rng.choice([1, 1e-3, 50])
    angles = np.r_[0, 90, 45, rng.uniform(-400, 400, rng.integers(8, 70))]
    return {
        "size": size,
        "pixel": pixel * unit,
        "offset": rng.uniform(-6, 6, 2) * unit,
        "angles": angles,
        "bins": bins,
        "width": width * unit,
        "center": bins / 2 + rng.uniform(-10, 10),
    }


def flags_of(scan):
    pair = "{}x{}".format
    flags = {"image": pair(*scan["size"]), "pixel": pair(*scan["pixel"]), "bins": scan["bins"]}
    flags |= {"image_offset": pair(*scan["offset"]), "bin_width": scan["width"]}
    return flags | {"geometry": "parallel", "angles": scan["angles"], "center": scan["center"]}


def lopsided_discs(scan):
    """Rows of (x, y, radius, value)."""
    reach, (x, y) = min(scan["size"] * scan["pixel"]) / 2, scan["offset"]
    discs = [(0.04, -0.03, 0.85, 1), (0.35, 0.25, 0.25, 1), (-0.4, 0.1, 0.15, -0.5)]
    return [(x + a * reach, y + b * reach, r * reach, value) for a, b, r, value in discs]


def image_of(scan, discs, fine=6):
    (nx, ny), (px, py) = scan["size"], scan["pixel"]
    x = scan["offset"][0] + centres(nx * fine, px / fine)
    y = scan["offset"][1] - centres(ny * fine, py / fine)[:, None]
    image = sum(value * (np.hypot(x - a, y - b) < r) for a, b, r, value in discs)
    return image.reshape(ny, fine, nx, fine).mean((1, 3)).astype("f4")


def strips_of(scan, discs):
    """The area that each disc shares with each bin's strip, over the strip's width."""
    edges = (np.arange(scan["bins"] + 1) - 0.5 - scan["center"]) * scan["width"]
    angles, total = np.radians(scan["angles"])[:, None], 0
    for x, y, radius, value in discs:
        u = np.clip((edges - x * np.cos(angles) - y * np.sin(angles)) / radius, -1, 1)
        total += value * radius**2 * np.diff(u * np.sqrt(1 - u * u) + np.arcsin(u))
    return total / scan["width"]


def plain_scan(size, views, bins, center, span=180):
    scan = {"size": np.array(size), "pixel": np.ones(2), "offset": np.zeros(2), "width": 1}
    return scan | {"angles": np.arange(views) * span / views, "bins": bins, "center": center}


def kernels_of(sm):
    best = sm.json("devices")[0]["kernels"]
    names = ["portable", "neon"] if best == "neon" else ["portable", "avx2", "avx512"]
    return names[: names.index(best) + 1]


# ---- The products ----


@pytest.mark.parametrize("seed", range(FIRST, END))
def test_it_projects_discs_as_the_strip_model_does_and_its_pair_is_matched(sm, seed):
    rng = np.random.default_rng([27, seed])
    scan, kernels = draw_scan(rng), kernels_of(sm)
    discs, isa = lopsided_discs(scan), kernels[seed % len(kernels)]
    image = image_of(scan, discs)
    stack = np.stack([image, rng.normal(size=image.shape).astype("f4")])
    sm.gen(model="fourier", **flags_of(scan))
    ours = sm.project(stack, isa=isa).astype(float)
    assert deviation(ours[:, 0], sm.project(image, sm.gen("strip.smx", **flags_of(scan)))) < 2e-3
    # The rest is the discs' pixels.
    assert deviation(ours[:, 0], strips_of(scan, discs)) < 0.025

    data = rng.normal(size=ours.shape).astype("f4")
    data += (ours / ours.std((0, 2), keepdims=True)).astype("f4")
    back = sm.backproject(data, isa=isa).astype(float)
    for k in range(2):
        assert np.vdot(ours[:, k], data[:, k]) == pytest.approx(np.vdot(stack[k], back[k]), 1e-5)


@pytest.mark.parametrize("size", [(1, 1), (2, 1), (1, 9), (33, 3)])
def test_a_tiny_image_has_the_weights_of_clipped_polygons(sm, size):
    angles = [0, 13, 45, 90, 121]
    scan = plain_scan(size, 1, 37, 17.6) | {"angles": angles}
    exact = planar_matrix("strip", size, (1, 1), angles, 37, 1, 17.6)
    image = np.ones(size[::-1], "f4")
    ours = sm.project(image, sm.gen(model="fourier", **flags_of(scan)))
    assert deviation(ours, exact @ image.ravel()) < 0.06


def test_rays_that_miss_the_image_have_no_weight(sm):
    sm.gen(model="fourier", **SMALL | {"bins": 150, "center": 80})
    strip = sm.gen("strip.smx", **SMALL | {"bins": 150, "center": 80})
    ones = np.ones((40, 48), "f4")
    ours, misses = sm.project(ones), sm.project(ones, strip) == 0
    assert misses.sum() > 1000
    assert not ours[misses].any()
    assert ours.min() == 0
    assert not sm.backproject(misses.astype("f4")).any()
    away = sm.gen("away.smx", model="fourier", **SMALL | {"center": 900})
    assert not sm.project(ones, away).any()


@pytest.mark.parametrize(
    "method", [{"algorithm": "gridrec"}, {"algorithm": "sirt", "iterations": 2}]
)
def test_no_bit_of_a_slice_depends_on_the_others(sm, rng, method):
    sm.gen(model="fourier", **SMALL)
    data = rng.uniform(1, 2, (60, 5, 70)) * np.array([1e12, 1e-12, 1, 0, 1e6])[:, None]
    whole = sm.solve(data, **method)
    assert not whole[3].any()
    for k in (1, 4):
        assert np.array_equal(sm.solve(data[:, k], **method), whole[k])


# ---- The methods ----

METHODS = {
    "sirt": {"iterations": 30},
    "cgls": {"iterations": 6},
    "mlem": {"iterations": 30},
    "map-em": {"iterations": 15, "beta": 0.5},
    "pwls": {"beta": 20},
    "svrg": {"beta": 0.5, "subsets": 4},
    "osem": {"iterations": 3, "subsets": 6},
    "cosem": {"iterations": 5, "subsets": 6},
    "sart": {"iterations": 2, "subsets": 30},
    "hbir": {"iterations": 3, "subsets": 6},
    "asd-pocs": {"iterations": 3, "subsets": 6, "tv_steps": 1},
}
# A detector that is wider than the image, one that misses its corners in some views, and one that
# never sees some pixels.
SCANS = {
    "wide": plain_scan((48, 44), 60, 80, 38.7),
    "narrow": plain_scan((48, 44), 60, 44, 21.2),
    "limited": plain_scan((64, 36), 30, 40, 19.5, span=30) | {"angles": np.linspace(-15, 15, 30)},
}


@pytest.mark.parametrize("scan", SCANS)
@pytest.mark.parametrize("method", METHODS)
def test_each_method_gives_the_strip_models_image(sm, method, scan):
    scan = SCANS[scan]
    data, flags = strips_of(scan, lopsided_discs(scan)), METHODS[method] | {"algorithm": method}
    ours = sm.solve(data, sm.gen(model="fourier", **flags_of(scan)), **flags)
    assert ("each subset costs" in sm.last.stderr) == ("subsets" in flags)
    assert deviation(ours, sm.solve(data, sm.gen(**flags_of(scan)), **flags)) < 0.02


@pytest.mark.parametrize("method", ["mlem", "osem", "cosem", "map-em", "svrg"])
def test_counts_beside_a_hot_spot_keep_the_image_positive_and_whole(sm, rng, method):
    """Its ringing is deeper than the projections of the stray counts around it."""
    scan = SCANS["wide"]
    data = rng.poisson(strips_of(scan, [(7, -4, 1.2, 3000)]) + 0.02).astype("f4")
    flags = METHODS[method] | {"algorithm": method, "iterations": 40}
    flags |= {"beta": 1e-4} if "beta" in flags else {}
    ours = sm.solve(data, sm.gen(model="fourier", **flags_of(scan)), **flags)
    strip = sm.solve(data, sm.gen(**flags_of(scan)), **flags)
    assert ours.min() >= 0
    assert ours.sum() == pytest.approx(strip.sum(), 0.01)
    assert deviation(ours, strip) < 0.1


def test_a_check_compares_it_with_the_strip_model(sm):
    scan = SCANS["wide"]
    sm.gen(model="fourier", **flags_of(scan))
    sm.solve(strips_of(scan, lopsided_discs(scan)), algorithm="sirt", check=True, report="r.json")
    assert "fourier against strip" in sm.last.stdout + sm.last.stderr
    assert 1e-5 < sm.report("r.json")["check_deviation"] < 5e-3
    result = sm.json("check", "A.smx")
    assert result["passed"]
    assert 1e-5 < result["strip_deviation"] < 1e-2


# ---- Asking for it ----


@pytest.mark.parametrize(("scan", "advice"), [(FAN, "strip"), (CONE, "footprint")])
def test_a_fan_or_cone_is_refused_with_a_model_that_works(sm, scan, advice):
    message = sm.fails("sysmat-gen", status=2, output="A.smx", **scan | {"model": "fourier"})
    assert f"use --model {advice}" in message
    sm.gen(**scan | {"model": advice})


@pytest.mark.parametrize(("model", "back"), [("fourier", "pixel"), ("strip", "fourier")])
def test_it_is_no_half_of_an_unmatched_pair(sm, model, back):
    flags = {"matrix": sm.gen(model=model, **SMALL), "data": sm.save("y.npy", np.ones((60, 70)))}
    message = sm.fails("sysmat-solve", status=2, output="x.npy", backprojector=back, **flags)
    assert "only with its own transpose" in message


def test_its_file_holds_the_geometry_and_unfolds_to_the_strip_matrix(sm):
    ours = sm.matrix(model="fourier", **SMALL)
    assert "these are the strip model's" in sm.last.stderr
    assert (sm.folder / "A.smx").stat().st_size < 4096
    assert abs(ours - sm.matrix(**SMALL)).max() < 1e-6


def test_a_gpu_leaves_it_to_the_cpu_and_says_why(sm):
    sm.gen(model="fourier", **SMALL)
    data = np.ones((60, 70), "f4")
    image = sm.solve(data, algorithm="sirt", iterations=2, backend="cuda")
    assert "has no kernels for a GPU, so it runs on the CPU" in sm.last.stderr
    assert np.array_equal(image, sm.solve(data, algorithm="sirt", iterations=2, backend="cpu"))


def test_python_and_a_recipe_take_it(sm, library, rng):
    (sm.folder / "scan.ini").write_text(
        "".join(f"{k} = {v}\n" for k, v in SMALL.items()) + "model = fourier\n"
    )
    image = rng.uniform(size=(40, 48)).astype("f4")
    matrix = library.load(str(sm.folder / "scan.ini"))
    data = sm.project(image, "scan.ini")
    assert np.array_equal(np.ravel(matrix @ image.ravel()), data.ravel())
    assert np.array_equal(
        np.ravel(matrix.T @ data.ravel()), sm.backproject(data, "scan.ini").ravel()
    )


# ---- A scan's pwls ----

WIDE = plain_scan((416, 416), 400, 416, 209.3)
WIDE_FLAGS = {"geometry": "parallel", "range": 180, "center": 209.3, "image": 416}
WIDE_FLAGS |= {"algorithm": "pwls", "white": 2000, "matrix": None}


def wide_counts():
    lines = strips_of(WIDE, lopsided_discs(WIDE)) / 200
    return np.random.default_rng(3).poisson(2000 * np.exp(-lines)).astype("f4")


@pytest.mark.heavy
def test_a_wide_scans_pwls_takes_it_and_ends_at_the_strip_models_optimum(sm):
    counts = wide_counts()
    image = sm.solve(counts, **WIDE_FLAGS, report="report.json", save_recipe="saved.ini")
    assert "pwls takes --model fourier" in sm.last.stderr
    objectives = np.array([at["objective"] for at in sm.report()["iterations"]])
    assert (np.diff(objectives) < 1e-5 * objectives[1:]).all()
    assert np.array_equal(sm.solve(counts, "saved.ini"), image)
    optimum = sm.solve(counts, **WIDE_FLAGS, model="strip", iterations=2 * len(objectives))
    assert deviation(image, optimum) < 0.01


@pytest.mark.heavy
def test_a_checkpoint_of_the_strip_model_goes_on_from_its_image(sm):
    counts, flags = wide_counts(), WIDE_FLAGS | {"iterations": 1}
    saved = sm.solve(counts, **flags, model="strip", checkpoint="state")
    assert np.array_equal(sm.solve(counts, **flags, resume="state"), saved)
    assert "takes --model fourier" in sm.last.stderr
    assert "goes on from its image" in sm.last.stderr


@pytest.mark.parametrize("flags", [{"beta": 1}, {"sharpness": 2}, {"take_views": "0::4"}])
@pytest.mark.heavy
def test_a_weak_prior_or_few_views_keep_the_strip_model(sm, flags):
    sm.solve(
        wide_counts(), **WIDE_FLAGS, **flags, iterations=0, on_the_fly=True, save_recipe="saved.ini"
    )
    assert "model = strip" in (sm.folder / "saved.ini").read_text()
    assert ("--model fourier would be" in sm.last.stderr) == ("take_views" not in flags)
