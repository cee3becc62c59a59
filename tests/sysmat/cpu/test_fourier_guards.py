"""No method divides by the fourier model's ringing, and a run that is far from strip's says so."""

import os
import warnings

import numpy as np
import pytest
from reference import deviation
from test_fourier import flags_of, image_of, lopsided_discs, plain_scan, strips_of

FIRST, END = map(int, os.environ.get("SYSMAT_SEEDS", "0:16").split(":"))
WIDE = plain_scan((64, 64), 96, 91, 45.2)


def solve_both(library, scan, data, build=lambda matrix: matrix, **flags):
    """The fourier model's image, the strip model's, and whether the first run named strip."""
    images, said = [], []
    for model in ("fourier", "strip"):
        matrix = build(library.generate(model=model, threads=1, **flags_of(scan)))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            images.append(np.ravel(library.solve(matrix, data.astype("f4"), threads=1, **flags)))
        said.append(any('model="strip"' in str(warning.message) for warning in caught))
    assert not said[1]
    return *images, said[0]


def disc_mask(scan, share):
    radius = share * min(scan["size"] * scan["pixel"]) / 2
    return (image_of(scan, [(0, 0, radius, 1)]) > 0).astype("f4")


@pytest.mark.parametrize("way", ["mask", "columns", "sum", "negative", "stack"])
@pytest.mark.parametrize("method", ["sirt", "sart", "asd-pocs"])
def test_noise_on_rays_that_miss_a_mask_is_not_divided_by_ringing(library, rng, method, way):
    mask = disc_mask(WIDE, 0.93)
    data = strips_of(WIDE, lopsided_discs(WIDE)) + rng.normal(0, 0.2, (96, 91))
    flags = {"algorithm": method, "iterations": 10} | ({} if method == "sirt" else {"subsets": 4})
    flags |= {"tv_steps": 1} if method == "asd-pocs" else {}
    flags |= {} if way == "columns" else {"mask": mask}
    build = {
        "mask": lambda matrix: matrix,
        "columns": lambda matrix: matrix.scale_columns(mask.ravel()),
        "sum": lambda matrix: 0.25 * matrix + 0.75 * matrix,
        "negative": lambda matrix: -1 * matrix,
        "stack": lambda matrix: library.vstack([matrix, matrix]),
    }[way]
    data = {"negative": -data, "stack": np.r_[data, data]}.get(way, data)
    ours, strip, _ = solve_both(library, WIDE, data, build, **flags)
    assert strip.max() > 1
    assert deviation(ours, strip) < 0.02


@pytest.mark.parametrize("method", ["sirt", "sart"])
def test_a_small_mask_is_as_near_the_truth_as_with_the_strip_model(library, rng, method):
    discs = [(3, 2, 3.2, 1)]
    truth = image_of(WIDE, discs)
    data = strips_of(WIDE, discs) + rng.normal(0, 0.2, (96, 91))
    flags = {"algorithm": method, "iterations": 20} | ({"subsets": 8} if method == "sart" else {})
    ours, strip, _ = solve_both(library, WIDE, data, mask=(truth > 0).astype("f4"), **flags)
    assert deviation(ours, truth.ravel()) < 1.1 * deviation(strip, truth.ravel())


def test_a_sum_of_matrices_guards_its_ratios(library, rng):
    data = rng.poisson(strips_of(WIDE, [(7, -4, 1.2, 3000)]) + 0.02)
    ours, strip, _ = solve_both(
        library, WIDE, data, lambda matrix: matrix + matrix, algorithm="mlem", iterations=40
    )
    assert ours.min() >= 0
    assert ours.sum() == pytest.approx(strip.sum(), 0.01)


def test_hbir_leaves_alone_what_a_subset_does_not_see(library, rng):
    scan = plain_scan((56, 56), 60, 28, 13.8, span=120)
    data = strips_of(scan, lopsided_discs(scan)) + rng.normal(0, 0.5, (60, 28))
    ours, strip, _ = solve_both(library, scan, data, algorithm="hbir", subsets=20, iterations=2)
    assert deviation(ours, strip) < 0.1


HARD = {
    "few counts": (WIDE, 1, 500, {"algorithm": "osem", "subsets": 12, "iterations": 4}),
    "axis off the detector": (plain_scan((63, 63), 90, 50, -10, 360), 1, 0, {"algorithm": "mlem"}),
    "overhang": (WIDE, 1.75, 0, {"algorithm": "sirt"}),
    "overhang of counts": (WIDE, 1.75, 0, {"algorithm": "mlem"}),
    "tiny pixels": (plain_scan((63, 63), 90, 5, 2) | {"pixel": np.full(2, 0.03)}, 1, 0, {}),
}


@pytest.mark.parametrize("case", HARD)
def test_what_parts_the_models_draws_a_warning(library, rng, case):
    scan, growth, counts, flags = HARD[case]
    data = strips_of(scan, [(x, y, r * growth, v) for x, y, r, v in lopsided_discs(scan)])
    if counts:
        data = rng.poisson(data.clip(0) * counts / data.sum())
    assert solve_both(library, scan, data, **{"iterations": 30} | flags)[2]


@pytest.mark.parametrize("method", ["sirt", "mlem", "cgls", "pwls", "svrg"])
def test_an_ordinary_scan_draws_none(library, rng, method):
    scan = plain_scan((64, 64), 96, 64, 31.8)
    data = rng.poisson(100 * strips_of(scan, lopsided_discs(scan)).clip(0))
    flags = {} if method in ("pwls", "svrg") else {"iterations": 8}
    ours, strip, has_warned = solve_both(library, scan, data, algorithm=method, **flags)
    assert not has_warned
    assert deviation(ours, strip) < 0.01


@pytest.mark.parametrize("seed", range(FIRST, END))
def test_a_random_run_is_near_the_strip_models_or_warns(library, seed):
    rng = np.random.default_rng([72, seed])
    size, pixel = rng.integers(36, 64, 2), rng.choice([0.5, 1, 1, 1.5])
    bins = int(max(size) * pixel * rng.choice([0.6, 1, 1.5]))
    span = rng.choice([130, 180, 360])
    center = bins * rng.choice([0.5, 0.5, 0.15] if span == 360 else [0.5]) + rng.uniform(-1, 1)
    scan = plain_scan(size, rng.integers(40, 90), bins, center, span) | {"pixel": np.full(2, pixel)}
    growth = rng.choice([0.7, 1, 1, 1.5])
    data = strips_of(scan, [(x, y, r * growth, v) for x, y, r, v in lopsided_discs(scan)]).clip(0)
    data = rng.poisson(data * 10 ** rng.uniform(3.5, 8) / data.sum())
    method = str(rng.choice(["sirt", "sart", "mlem", "osem", "cosem", "hbir", "cgls"]))
    flags = {"algorithm": method, "iterations": int(rng.choice([5, 12]))}
    if method in ("sart", "osem", "cosem", "hbir"):
        flags |= {"subsets": int(rng.choice([3, 10])), "iterations": 3}
    if rng.random() < 0.5:
        flags["mask"] = disc_mask(scan, rng.uniform(0.7, 1.1))
    ours, strip, has_warned = solve_both(library, scan, data, **flags)
    assert has_warned or deviation(ours, strip) < 0.05
