"""A folded matrix is the unfolded one, however it is stored and whichever kernels use it."""

import numpy as np
import pytest
import scipy.sparse
from reference import CONE, FAN, PARALLEL, PET, deviation, noisy_data


def assert_folding_is_exact(sm, **options):
    whole = sm.matrix("whole.smx", symmetry="off", **options)
    folded = sm.matrix(**options)
    assert abs(folded - whole).max() <= 3e-7 * whole.max()
    info = sm.json("info", "A.smx")
    assert (info["rows"], info["columns"], info["nonzeros"]) == (*folded.shape, folded.nnz)
    x = np.random.default_rng(1).normal(size=whole.shape[1])
    y = np.random.default_rng(2).normal(size=whole.shape[0])
    assert deviation(sm.project(x), whole @ x) < 2e-6
    assert deviation(sm.backproject(y), whole.T @ y) < 2e-6
    return info


@pytest.mark.parametrize("model", ["strip", "distance", "siddon", "pixel"])
@pytest.mark.parametrize(
    ("options", "symmetries"),
    [
        (PARALLEL, 8),
        ({**PARALLEL, "image": 23, "bins": 24, "range": 360, "views": 24}, 8),
        ({**PARALLEL, "views": 181}, 4),
        ({**PARALLEL, "image": "24x17"}, 4),
        ({**PARALLEL, "center": 18.25}, 8),
        ({**PARALLEL, "center": 18.25, "views": 181}, 2),
        ({**PARALLEL, "views": None, "angles": [1, 7.5, 33], "center": 18.25}, 1),
        ({**FAN, "views": 24}, 8),
        ({**FAN, "detector": "curved"}, 8),
        ({**FAN, "center": 18.25}, 4),
    ],
)
def test_only_the_symmetries_that_hold_are_folded(sm, model, options, symmetries):
    assert assert_folding_is_exact(sm, model=model, **options)["symmetries"] == symmetries


@pytest.mark.parametrize("seed", range(24))
def test_random_geometries_fold_exactly(sm, seed):
    rng = np.random.default_rng(seed)
    pick = lambda *choices: choices[rng.integers(len(choices))]  # noqa: E731
    n, bins = rng.integers(3, 14), int(rng.integers(5, 15))
    options = dict(pick(PARALLEL, FAN, CONE, PET), bins=bins)
    is_volume = options["geometry"] in ("cone", "pet")
    options["model"] = pick("siddon", "distance", "gaussian" if is_volume else "strip")
    options["fwhm"] = 3.1 if is_volume else None
    options["image"] = f"{n}x{pick(n, n, n + 1)}" + is_volume * f"x{rng.integers(2, 9)}"
    options["image_offset"] = pick(None, None, "0.5x-0.5", "0x0x1")
    if options["geometry"] == "pet":
        options |= {"span": pick(1, 2, 3, 5), "mash": pick(1, 1, 2), "tilt": pick(0, 0, 3)}
        options |= {"rings": rng.integers(2, 6), "pixel": pick("3x3x2", "2x2x4", "3x2x1", 2.5)}
    else:
        options |= {"views": pick(4, 8, 9, 12), "range": pick(180, 360, 90)}
        options["center"] = pick(None, None, bins // 2, bins / 2 + 0.3)
    assert_folding_is_exact(sm, **options)


@pytest.mark.parametrize("layout", ["csr", "csc", "both"])
@pytest.mark.parametrize("precision", [32, 16])
@pytest.mark.parametrize("options", [FAN, PET], ids=["fan", "pet"])
def test_every_layout_and_precision_holds_the_matrix(anywhere, options, layout, precision):
    exact = anywhere.matrix("exact.smx", **options)
    stored = anywhere.matrix(layout=layout, precision=precision, **options)
    errors = abs(stored - exact).max(axis=1).toarray()
    assert np.all(errors <= (precision == 16) * 1.01 / 65534 * exact.max(axis=1).toarray())
    result = anywhere.json("check", "A.smx", **anywhere.defaults)
    assert result["passed"]
    assert result["adjoint_error"] < 1e-6


def test_the_same_command_gives_the_same_bytes(sm):
    for suffix in ["smx", "mat", "npz", "mtx"]:
        names = [sm.gen(f"{threads}.{suffix}", threads=threads, **FAN) for threads in (1, 2)]
        assert (sm.folder / names[0]).read_bytes() == (sm.folder / names[1]).read_bytes()


@pytest.mark.parametrize("options", [PARALLEL, FAN, CONE], ids=["parallel", "fan", "cone"])
def test_an_imported_matrix_is_folded_as_far_as_it_is_symmetric(sm, rng, options):
    matrix = sm.matrix(symmetry="off", **options)
    image = sm.json("info", "A.smx")["image_shape"]
    column_major = np.arange(matrix.shape[1]).reshape(image).swapaxes(-1, -2).ravel()
    matrix = matrix[rng.permutation(matrix.shape[0])][:, column_major].tolil()
    for row in np.flatnonzero(matrix.getnnz(axis=1))[:5]:
        matrix[row, matrix.rows[row][0]] *= 1.0001
    scipy.sparse.save_npz(sm.folder / "m.npz", matrix.tocsr())
    shape = options["image"] if len(image) == 3 else None
    folded = sm.matrix(**{"import": "m.npz", "image": shape})
    info = sm.json("info", "A.smx")
    assert info["stored_nonzeros"] < info["nonzeros"] / 5
    assert folded.nnz == matrix.nnz
    assert abs(folded - matrix).max() < 3e-7 * folded.max()
    y = noisy_data(folded, rng)
    settings = {"algorithm": "osem", "subsets": 4, "bins": options["bins"], "iterations": 3}
    assert (
        deviation(sm.solve(y, **settings), sm.solve(y, "m.npz", symmetry="off", **settings)) < 1e-5
    )
