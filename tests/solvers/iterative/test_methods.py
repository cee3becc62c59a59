"""The methods, against float64 references and the properties that they must have."""

import numpy as np
import pytest
import reference
import scipy.ndimage
import scipy.sparse
import scipy.sparse.linalg
from reference import CONE, FAN, PARALLEL, deviation, interleaved, noisy_data

METHODS = [("mlem", 1), ("osem", 3), ("cosem", 4), ("sart", 5), ("hbir", 2)]
EVERY_METHOD = ["mlem", "cosem", "sart", "cgls", "hbir", "asd-pocs"]


# Each method, source of weights and model meets each of the others.
@pytest.mark.parametrize(
    ("algorithm", "subsets", "how", "model"),
    [
        (*method, how, ["strip", "distance", "siddon"][(i + j) % 3])
        for i, method in enumerate(METHODS)
        for j, how in enumerate([{}, {"on_the_fly": True}, {"memory": "200K"}])
    ],
    ids=str,
)
def test_methods_equal_float64(anywhere, rng, algorithm, subsets, how, model):
    options = {**(FAN if model == "distance" else PARALLEL), "image": 48, "bins": 50, "views": 60}
    matrix = anywhere.matrix(model=model, **options)
    y = noisy_data(matrix, rng)
    relax = 0.7 if algorithm in ("sart", "hbir") else 1
    settings = {"algorithm": algorithm, "iterations": 4, "start": 0.5, "relax": relax}
    actual = anywhere.solve(
        y, subsets=subsets, subset_scheme="interleaved", threads=2, **settings, **how
    )
    rows = interleaved(60, 50, subsets)
    assert deviation(actual, reference.solve(matrix=matrix, y=y, subsets=rows, **settings)) < 2e-5


@pytest.mark.parametrize(("algorithm", "subsets"), METHODS)
def test_a_stack_is_its_slices(anywhere, rng, algorithm, subsets):
    y = noisy_data(anywhere.matrix(**PARALLEL), rng, 3).reshape(3, 20, 35).transpose(1, 0, 2)
    settings = {"algorithm": algorithm, "subsets": subsets, "iterations": 3}
    stack = anywhere.solve(y, **settings)
    assert stack.shape == (3, 24, 24)
    assert deviation(anywhere.solve(y, on_the_fly=True, **settings), stack) < 1e-5
    assert deviation(anywhere.solve(y, slices="1:3", **settings), stack[1:]) < 1e-5
    one = anywhere.solve(y, slices=2, **settings)
    assert one.shape == (24, 24)
    assert deviation(one, stack[2]) < 1e-5


def test_cgls_equals_lsqr(anywhere, rng):
    matrix = anywhere.matrix(**FAN)
    y = noisy_data(matrix, rng)
    expected = scipy.sparse.linalg.lsqr(matrix, y.astype(float), atol=0, btol=0, iter_lim=5)[0]
    assert deviation(anywhere.solve(y, algorithm="cgls", iterations=5), expected) < 1e-4


@pytest.mark.parametrize("kind", ["noisy", "exact", "singular", "signed", "weak prior"])
def test_cgls_stays_at_its_optimum(anywhere, kind):
    rng = np.random.default_rng(2)
    matrix = rng.uniform(size=(80, 28)) * (rng.uniform(size=(80, 28)) < 0.3)
    if kind == "signed":
        matrix *= rng.choice([-1, 1], matrix.shape)
    # Sums of these are exact in float32, so a singular matrix stays so.
    matrix[:, :20] = np.round(256 * matrix[:, :20]) / 256
    if kind in ("singular", "weak prior"):
        matrix[:, 20:] = matrix[:, :8] + matrix[:, 8:16]
    y = matrix @ rng.uniform(size=28) + (kind != "exact") * 0.05 * rng.normal(size=80)
    scipy.sparse.save_npz(anywhere.folder / "a.npz", scipy.sparse.csr_matrix(matrix))
    prior = {"beta": 1e-12} if kind == "weak prior" else {}
    image = anywhere.solve(y, "a.npz", algorithm="cgls", iterations=300, **prior)
    assert deviation(image, np.linalg.lstsq(matrix, y, rcond=1e-9)[0]) < 1e-4


def prior_gradient(x, prior):
    gradient = np.zeros_like(x)
    padded = np.pad(x, 1, constant_values=np.nan)
    for step in np.ndindex(*[3] * x.ndim):
        n = padded[tuple(slice(s, s + size) for s, size in zip(step, x.shape, strict=True))]
        d = x - n
        term = (
            d if prior == "quadratic" else d * (2 * abs(d) + x + 3 * n) / (x + n + 2 * abs(d)) ** 2
        )
        gradient += np.nan_to_num(term) / max(np.linalg.norm(np.subtract(step, 1)), 1)
    return gradient


@pytest.mark.parametrize("prior", ["quadratic", "relative-difference"])
@pytest.mark.parametrize("options", [PARALLEL, CONE], ids=["2d", "3d"])
def test_map_em_reaches_the_maximum_of_its_objective(anywhere, rng, prior, options):
    matrix = anywhere.matrix(**options)
    y = noisy_data(matrix, rng)
    x = anywhere.solve(y, algorithm="map-em", prior=prior, beta=2, iterations=300).astype(float)
    likelihood = matrix.T @ (reference.quotient(y, matrix @ x.ravel()) - 1)
    assert np.linalg.norm(likelihood) > 1
    assert deviation(2 * prior_gradient(x, prior), likelihood) < 2e-3


def test_asd_pocs_recovers_flat_regions_from_few_views(anywhere):
    x = anywhere.phantom(image=32)
    y = anywhere.project(x, anywhere.gen(geometry="parallel", image=32, views=12, bins=46))
    settings = {"subsets": 6, "iterations": 30, "min": 0}
    sart, pocs = (anywhere.solve(y, algorithm=a, **settings) for a in ("sart", "asd-pocs"))
    variation = [np.hypot(*np.gradient(image)).sum() for image in (sart, pocs)]
    assert variation[1] < variation[0]
    early = {"algorithm": "asd-pocs", "subsets": 6, "iterations": 2, "tv_steps": 3}
    assert deviation(anywhere.solve(y, **early), anywhere.solve(y, **early, backend="cpu")) < 1e-4


@pytest.mark.heavy
def test_asd_pocs_comes_nearer_the_truth_than_sart(sm):
    x = sm.phantom(image=128)
    y = sm.project(x, sm.gen(geometry="parallel", image=128, views=20, bins=182))
    settings = {"subsets": 6, "iterations": 300, "min": 0, "threads": 1}
    sart, pocs = (sm.solve(y, algorithm=a, **settings) for a in ("sart", "asd-pocs"))
    assert deviation(pocs, x) < 0.75 * deviation(sart, x)


@pytest.mark.heavy
def test_mlem_never_lowers_the_likelihood_and_cosem_has_its_limit(sm, rng):
    matrix = sm.matrix(**{**PARALLEL, "image": 6, "pixel": 4, "bin_width": 1})
    y = noisy_data(matrix, rng)
    limit = sm.solve(y, iterations=3000, report="report.json")
    figures = sm.report()["iterations"]
    assert np.all(np.diff([f["objective"] for f in figures[:40]]) > 0)
    expected = matrix @ limit.ravel()
    seen = expected > 0
    likelihood = y[seen] @ np.log(expected[seen]) - expected.sum()
    assert figures[-1]["objective"] == pytest.approx(likelihood, rel=1e-6)
    assert figures[-1]["residual"] == pytest.approx(deviation(expected, y), rel=1e-4)
    assert deviation(sm.solve(y, algorithm="cosem", subsets=4, iterations=3000), limit) < 1e-4
    assert deviation(sm.solve(y, algorithm="osem", subsets=4, iterations=3000), limit) > 1e-3


@pytest.mark.parametrize(
    ("scheme", "groups"),
    [
        ("interleaved", [[0, 3, 6, 9], [1, 4, 7], [2, 5, 8]]),
        ("interleaved", [[0, 7], [1, 8], [2, 9], [3], [4], [5], [6]]),
        ("contiguous", [[0, 1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        ("even-odd", [[0, 1], [4, 5], [8, 9], [2, 3], [6, 7]]),
        ("symmetric", [[0, 5], [1, 4, 6, 9], [2, 3, 7, 8]]),
        ("symmetric", [[0, 7], [1, 8], [2, 9], [3], [4], [5], [6]]),
    ],
)
@pytest.mark.parametrize("symmetry", ["auto", "off"])
def test_subset_schemes(sm, rng, scheme, groups, symmetry):
    matrix = sm.matrix(**{**PARALLEL, "views": 10}, symmetry=symmetry)
    y = noisy_data(matrix, rng)
    rows = [np.arange(350).reshape(10, 35)[views].ravel() for views in groups]
    actual = sm.solve(y, algorithm="osem", subsets=len(groups), subset_scheme=scheme, iterations=2)
    assert deviation(actual, reference.solve("osem", matrix, y, rows, 2)) < 1e-5


def test_random_subsets_follow_the_seed_and_too_many_are_refused(sm, rng):
    y = noisy_data(sm.matrix(**{**PARALLEL, "views": 10}), rng)
    settings = {"algorithm": "osem", "subsets": 3, "subset_scheme": "random"}
    first, again, other = (sm.solve(y, seed=seed, **settings) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert deviation(other, first) > 1e-3
    options = {"matrix": "A.smx", "data": "data.npy", "algorithm": "osem", "output": "x.npy"}
    assert "10 views" in sm.fails("sysmat-solve", status=2, subsets=11, **options)


@pytest.mark.parametrize("algorithm", ["osem", "cosem", "sart"])
def test_pixels_that_a_subset_or_every_ray_misses(anywhere, algorithm):
    matrix = anywhere.matrix(geometry="parallel", image=16, angles=[0, 90], bins=6)
    y = matrix @ np.ones(256)
    x = anywhere.solve(y, algorithm=algorithm, subsets=2, start=1, iterations=3)
    assert np.allclose(x.ravel(), matrix.T @ np.ones(12) > 0)


@pytest.mark.parametrize("algorithm", EVERY_METHOD)
def test_degenerate_data_give_a_finite_image(anywhere, algorithm):
    anywhere.gen(**{**PARALLEL, "bins": 45, "views": 3, "range": 20})
    y = np.zeros((3, 45))
    assert not anywhere.solve(y, algorithm=algorithm).any()
    y[0, 0] = 5
    assert not anywhere.solve(y, algorithm=algorithm).any()
    y[1, 20] = 1
    assert 0 < np.abs(anywhere.solve(y, algorithm=algorithm)).max() < 10


@pytest.mark.parametrize("algorithm", ["mlem", "sart"])
def test_a_ray_that_clips_a_corner_leaves_no_mark(sm, algorithm):
    center = 1 - (np.sqrt(8) - 1e-7)
    sm.gen(geometry="parallel", model="siddon", image=4, angles=[45], bins=2, center=center)
    assert np.abs(sm.solve(np.array([[2.0, 1.0]]), algorithm=algorithm)).max() < 2


@pytest.mark.parametrize("algorithm", EVERY_METHOD[:-1])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_image_scales_with_the_data(anywhere, rng, algorithm, scale):
    y = noisy_data(anywhere.matrix(**PARALLEL), rng).astype(float)
    plain, scaled = (anywhere.solve(y * s, algorithm=algorithm, iterations=4) for s in (1, scale))
    assert deviation(scaled / scale, plain) < 2e-5
