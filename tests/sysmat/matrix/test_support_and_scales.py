"""Imported matrices over a masked image, and with an efficiency for each row."""

import functools

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from random_jobs import Dice
from reference import deviation, interleaved, planar_matrix, solve

SIDE, VIEWS, BINS = 12, 16, 16
SHAPES = {"image": f"{SIDE}x{SIDE}", "bins": BINS}


@functools.cache
def symmetric_matrix():
    angles = (np.arange(VIEWS) + 0.5) * 180 / VIEWS
    dense = planar_matrix("siddon", (SIDE, SIDE), (1, 1), angles, BINS, 0.9, (BINS - 1) / 2)
    matrix = scipy.sparse.csr_matrix(dense)
    matrix.data[matrix.data < 1e-9] = 0
    matrix.eliminate_zeros()
    return matrix


def disc():
    y, x = np.mgrid[:SIDE, :SIDE] - (SIDE - 1) / 2
    return np.hypot(x, y) < SIDE / 2


def save(sm, name, matrix):
    scipy.sparse.save_npz(sm.folder / name, scipy.sparse.csr_matrix(matrix), compressed=False)
    return name


def version_of(sm, name="A.smx"):
    return (sm.folder / name).read_bytes()[8]


def test_a_masked_matrix_folds_on_its_grid(sm):
    whole, inside = symmetric_matrix(), disc()
    sm.gen("whole.smx", **{"import": save(sm, "whole.npz", whole)})
    masked = save(sm, "A.npz", whole[:, inside.ravel()])
    sm.gen(**{"import": masked}, support=sm.save("mask.npy", inside))
    facts, of_whole = sm.json("info", "A.smx"), sm.json("info", "whole.smx")
    assert facts["symmetries"] == of_whole["symmetries"] == 8
    assert facts["stored_nonzeros"] < of_whole["stored_nonzeros"]
    assert (facts["image_shape"], facts["support_pixels"]) == ([SIDE, SIDE], inside.sum())
    assert version_of(sm) == version_of(sm, "whole.smx") == 1
    assert deviation(sm.unfold().toarray(), whole.toarray() * inside.ravel()) < 1e-7


@pytest.mark.parametrize("shape", [(7, 9), (3, 4, 5)])
@pytest.mark.parametrize(
    "how",
    [
        {"post_filter": 2},
        {"algorithm": "map-em", "beta": 0.5},
        {"algorithm": "pwls", "prior": "tv", "beta": 0.1, "delta": 0.1},
        {"algorithm": "cgls", "beta": 0.3, "prior_matrix": "L.npz"},
    ],
)
def test_priors_and_filters_see_the_true_grid(sm, rng, shape, how):
    inside = rng.uniform(size=shape) < 0.7
    whole = scipy.sparse.random(80, inside.size, 0.3, "csr", rng=rng)
    save(sm, "L.npz", scipy.sparse.eye(inside.size) - scipy.sparse.eye(inside.size, k=1))
    data = whole @ (inside * rng.uniform(size=shape)).ravel()
    how = {**how, "iterations": 4}
    sizes = "x".join(map(str, shape[::-1]))
    expected = sm.solve(data, save(sm, "whole.npz", whole), image=sizes, mask=inside, **how)
    masked = save(sm, "A.npz", whole[:, inside.ravel()])
    sm.gen("compact.smx", **{"import": masked})
    sm.gen(**{"import": masked}, support="mask.npy")
    for source, support in [
        (masked, "mask.npy"),
        ("compact.smx", "mask.npy"),
        ("A.smx", "mask.npy"),
        ("A.smx", None),
    ]:
        image = sm.solve(data, source, support=support, **how)
        assert image.shape == shape
        assert deviation(image, expected) < 1e-4
        assert "warning" not in sm.last.stderr


def test_a_matlab_mask_counts_down_its_columns(sm, rng):
    inside = rng.uniform(size=(5, 8)) < 0.6
    matrix = scipy.sparse.random(60, inside.sum(), 0.4, "csc", rng=rng)
    data = matrix @ rng.uniform(size=inside.sum())
    scipy.io.savemat(sm.folder / "a.mat", {"A": matrix, "mask": inside, "y": data})
    given = {"matrix": "a.mat:A", "support": "a.mat:mask", "data": "a.mat:y"}
    sm.run("sysmat-solve", iterations=3, output="x.mat", **given)
    image = scipy.io.loadmat(sm.folder / "x.mat")["x"]
    assert image.shape == inside.shape
    assert not image[~inside].any()
    expected = solve("osem", matrix.tocsr(), data, [np.arange(60)], 3)
    assert deviation(image.T[inside.T], expected) < 1e-5
    assert (
        deviation(sm.project(expected, "a.mat:A", support="a.mat:mask"), matrix @ expected) < 1e-6
    )


@pytest.mark.parametrize("has_grid", [False, True])
def test_a_mesh_or_a_support_with_its_own_regulariser(sm, rng, has_grid):
    inside = rng.uniform(size=(6, 8)) < 0.7
    nodes = inside.sum()
    matrix = scipy.sparse.random(25, nodes, 0.3, "csr", rng=rng)
    edges = np.eye(nodes)[rng.permutation(nodes)] - np.eye(nodes)
    data = matrix @ rng.uniform(size=nodes)
    best = np.linalg.solve(matrix.T @ matrix + 0.5 * edges.T @ edges, matrix.T @ data)
    how = {"algorithm": "cgls", "iterations": 100, "beta": 0.5}
    how |= {"prior_matrix": save(sm, "L.npz", edges), "support": inside if has_grid else None}
    image = sm.solve(data, save(sm, "A.npz", matrix), **how)
    assert deviation(image[inside] if has_grid else image, best) < 1e-4
    assert "warning" not in sm.last.stderr


def test_a_support_that_does_not_fit_gives_both_numbers(sm, matrix):
    given = {"import": save(sm, "A.npz", matrix), "output": "A.smx", "support": "mask.npy"}
    for mask, how, words in [
        (np.ones((2, 4)), {}, "has 7 columns, and the support (mask.npy) has 8 pixels"),
        (np.arange(7), {}, "use --mask"),
        (np.ones((3, 3)), {}, "use --transpose"),
        (np.full((2, 4), np.nan), {}, "holds NaN"),
        (np.arange(8).reshape(2, 4), {"image": "2x4"}, "support is an image of 4x2x1, not 2x4"),
    ]:
        sm.save("mask.npy", mask)
        assert words in sm.fails("sysmat-gen", **given, **how)


def scaled_matrix(rng):
    efficiencies = rng.uniform(0.3, 2, VIEWS * BINS) * (rng.uniform(size=VIEWS * BINS) > 0.02)
    return (scipy.sparse.diags(efficiencies) @ symmetric_matrix()).tocsr()


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_efficiencies_are_found_and_kept_beside_the_folded_rows(sm, rng, kind):
    matrix = symmetric_matrix().astype(kind)
    matrix = scipy.sparse.diags(np.exp(rng.normal(size=VIEWS * BINS)).astype(kind)) @ matrix
    sm.gen("plain.smx", **{"import": save(sm, "plain.npz", symmetric_matrix())})
    sm.gen(**{"import": save(sm, "A.npz", matrix)})
    facts = sm.json("info", "A.smx")
    assert facts["row_scales"]
    assert facts["stored_nonzeros"] == sm.json("info", "plain.smx")["stored_nonzeros"]
    assert (version_of(sm), version_of(sm, "plain.smx")) == (3, 1)
    assert np.allclose(sm.unfold().toarray(), matrix.toarray(), 5e-7, 0)
    sm.run("sysmat", "check", "A.smx")
    sm.gen("again.smx", **{"import": "A.smx"}, layout="both")
    assert np.array_equal(sm.unfold("again.smx").toarray(), sm.unfold().toarray())
    sm.run("sysmat-gen", "--import", "A.smx", "--import", "plain.smx", join="sum", output="B.smx")
    assert deviation(sm.unfold("B.smx").toarray(), (matrix + symmetric_matrix()).toarray()) < 3e-7


def test_rows_that_differ_by_more_than_a_factor_stay_as_they_are(sm, rng):
    matrix = scaled_matrix(rng)
    matrix.data *= 1 + 1e-5 * rng.normal(size=matrix.nnz)
    sm.gen(**{"import": save(sm, "A.npz", matrix)}, **SHAPES)
    assert version_of(sm) == 1
    assert np.allclose(sm.unfold().toarray(), matrix.toarray(), 2e-7, 0)


def test_scaled_rows_give_the_files_products(anywhere, rng):
    sm, inside = anywhere, disc()
    matrix = scaled_matrix(rng)
    masked = save(sm, "A.npz", matrix[:, inside.ravel()])
    sm.gen(**{"import": masked}, support=sm.save("mask.npy", inside), bins=BINS)
    assert sm.json("info", "A.smx")["symmetries"] == 8
    matrix = (matrix @ scipy.sparse.diags(inside.ravel() * 1.0)).tocsr()
    image, factors = rng.uniform(size=SIDE * SIDE), rng.uniform(0.5, 1, VIEWS * BINS)
    data = matrix @ image
    assert deviation(sm.project(image).ravel(), data) < 1e-6
    assert deviation(sm.backproject(data).ravel(), matrix.T @ data) < 1e-6
    weighted = (scipy.sparse.diags(factors) @ matrix).tocsr()
    expected = solve("osem", weighted, data, interleaved(VIEWS, BINS, 4), 2)
    result = sm.solve(data, algorithm="osem", subsets=4, iterations=2, normalization=factors)
    assert deviation(result.ravel(), expected) < 1e-5


def test_every_method_takes_scaled_rows_as_the_files(sm, rng):
    matrix = scaled_matrix(rng)
    data = (matrix @ rng.uniform(size=(SIDE * SIDE, 3))).T
    save(sm, "A.npz", matrix)
    for how in [
        {"algorithm": "sart", "subsets": 4, "slab": 2},
        {"algorithm": "cosem", "subsets": 2, "normalize_columns": True},
        {"algorithm": "mlem", "psf": 1.5},
        {"algorithm": "cgls"},
        {"algorithm": "kaczmarz", "beta": 0.1},
        {"algorithm": "osem", "subset_labels": np.arange(VIEWS * BINS) % 3},
        {"algorithm": "pwls", "beta": 0.1},
        {"algorithm": "svrg", "beta": 0.1, "subsets": 2},
    ]:
        expected = sm.solve(data, "A.npz", symmetry="off", iterations=3, **SHAPES, **how)
        assert deviation(sm.solve(data, "A.npz", iterations=3, **SHAPES, **how), expected) < 1e-3
        assert "up to a factor each" in sm.last.stderr


def test_a_checkpoint_knows_the_scales(sm, rng):
    matrix = scaled_matrix(rng)
    data = matrix @ np.ones(SIDE * SIDE)
    sm.solve(data, save(sm, "A.npz", matrix), iterations=2, checkpoint="state", **SHAPES)
    resumed = sm.solve(data, "A.npz", iterations=4, resume="state", symmetry="off", **SHAPES)
    assert deviation(resumed, sm.solve(data, "A.npz", iterations=4, **SHAPES)) < 1e-5


@pytest.mark.parametrize("seed", range(16))
def test_random_ways_to_store_one_matrix_give_one_image(sm, seed):
    dice = Dice(seed)
    whole = dice.pick(scaled_matrix(dice.rng), symmetric_matrix())
    if is_complex := dice.pick(False, False, True):
        whole = scipy.sparse.diags(np.exp(1j * dice.rng.uniform(0, 1.5, VIEWS * BINS))) @ whole
    inside = dice.pick(disc(), dice.rng.uniform(size=(SIDE, SIDE)) < 0.8, None)
    kept = whole if inside is None else whole[:, inside.ravel()]
    join, transposes, cut = dice.pick("rows", "columns", "sum"), dice.pick(False, True), 37
    parts = {"rows": (kept[:cut], kept[cut:]), "columns": (kept[:, :cut], kept[:, cut:])}
    for i, part in enumerate(parts.get(join, (kept / 4, 3 * kept / 4))):
        stored = part.T if transposes else part
        if dice.pick(False, True):
            save(sm, f"part{i}.npz", stored)
        else:
            sm.save(f"part{i}.npy", stored.toarray())
    importing = {"join": join, "transpose": transposes, "support": sm.save("mask.npy", inside)}
    slices = dice.pick(1, 3)
    data = (kept @ dice.rng.uniform(size=(kept.shape[1], slices))).T.squeeze()
    how = dice.pick(
        {"algorithm": "osem", "subsets": 4, "post_filter": 1.5},
        {"algorithm": "sart", "subsets": 2},
        {"algorithm": "kaczmarz"},
        {"algorithm": "cgls", "beta": 0.5},
        {"algorithm": "map-em", "beta": 0.2},
    ) | {"iterations": 3, **SHAPES}

    plain, plain_data = whole, data
    if is_complex:
        plain = scipy.sparse.vstack([whole.real, whole.imag])
        plain_data = np.concatenate([data.real, data.imag], axis=-1)
    expected = sm.solve(
        plain_data, save(sm, "plain.npz", plain), mask=inside, symmetry="off", **how
    )
    assert deviation(sm.solve(data, "part*", **importing, **how), expected) < 1e-4
    routes = [{"threads": 3}, {"memory": "100K"}]
    if slices > 1 and how["algorithm"] != "cgls":
        routes.append({"slab": 2})
    for route in routes:
        assert deviation(sm.solve(data, "part*", **importing, **how, **route), expected) < 1e-4
    sm.gen(**{"import": "part*"}, **importing, **SHAPES, layout=dice.pick("csr", "csc"))
    assert deviation(sm.solve(data, **how), expected) < 1e-4
