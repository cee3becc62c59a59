"""pwls, svrg and --beta auto."""

import re

import numpy as np
import optima
import pytest
import scipy.sparse
from penalised_problems import draw_balls, line_integrals
from reference import CONE, PARALLEL, PET, deviation, noisy_data

SLICE = {"geometry": "parallel", "image": 32, "views": 90, "bins": 40}
SMALL = {"geometry": "parallel", "image": 25, "views": 40, "bins": 29, "range": 180}
VOLUME = {**CONE, "image": "12x12x6", "views": 72, "bins": 17, "rows": 11}
PRIORS = ["quadratic", "huber", "relative-difference"]


def scene(sm, scan):
    matrix = sm.matrix(**scan)
    truth = sm.phantom(matrix="A.smx").astype(float) + 0.0
    return matrix, truth, sm.project(truth).astype(float)


@pytest.mark.parametrize(
    ("scan", "white", "sharpness", "prior"),
    [
        (SLICE, 1e3, 0, "huber"),
        (SLICE, 1e5, 2, "huber"),
        (SLICE, 1e4, -1, "quadratic"),
        (VOLUME, 1e4, 1, "huber"),
    ],
)
def test_pwls_is_near_the_optimum_in_ten_passes(sm, rng, scan, white, sharpness, prior):
    matrix, truth, lines = scene(sm, scan)
    counts = rng.poisson(white * np.exp(-2 * lines / lines.max())).astype(np.float32)
    how = {"algorithm": "pwls", "white": white, "prior": prior, "sharpness": sharpness}
    image = sm.solve(counts, **how, iterations=10, report="report.json")
    y = -np.log(counts / white)
    objective = optima.LeastSquares(matrix, y, counts, optima.prior_of(sm.report()))
    best = objective.optimum(truth / lines.max())
    assert deviation(image, best) < 0.01
    assert deviation(sm.solve(counts, **how, iterations=100), best) < 0.002
    how |= {"white": None, "iterations": 10}
    assert deviation(sm.solve(y, **how, weights=counts), image) < 1e-4


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(
    ("scan", "counts", "extra"), [(SLICE, 1e5, 0), (SLICE, 3e6, 0.2), (VOLUME, 3e5, 0.1)]
)
@pytest.mark.heavy
def test_svrg_is_near_the_optimum_in_twelve_passes(sm, rng, scan, counts, extra, prior):
    matrix, truth, lines = scene(sm, scan)
    additive, scale = extra * counts / lines.size, counts / lines.sum()
    y = rng.poisson(lines * scale + additive).astype(np.float32)
    how = {"algorithm": "svrg", "prior": prior, "additive": additive}
    image = sm.solve(y, **how, iterations=12, report="report.json")
    objective = optima.Poisson(matrix, y, additive, optima.prior_of(sm.report()))
    best = objective.optimum((truth + 0.01) * scale)
    assert deviation(image, best) < 0.01
    for subsets in (1, 5, scan["views"]):
        assert deviation(sm.solve(y, **how, subsets=subsets), best) < 0.01


def test_svrg_in_list_mode_goes_where_map_em_does(sm):
    sm.gen(**PET)
    sm.phantom("cylinder", image="12x12x7")
    sm.run("sysmat", "simulate", "phantom.npy", matrix="A.smx", counts=2e4, output="events.npy")
    how = {"events": "events.npy", "prior": "quadratic", "beta": "auto"}
    image = sm.solve(**how, algorithm="svrg")
    assert "from the optimum" in sm.last.stderr
    assert "stopped short" not in sm.last.stderr
    assert deviation(image, sm.solve(**how, algorithm="map-em", iterations=60, start=image)) < 0.01


def stack_of(rng, scan, slices):
    """Counts of very different objects, one of them empty."""
    lines = [line_integrals(scan, draw_balls(rng, 24)) * 5.0**k for k in range(slices)]
    y = np.stack(list(map(rng.poisson, lines)), axis=1).astype(np.float32)
    y[:, 1] = 0
    return y


@pytest.mark.parametrize(("algorithm", "prior"), [("pwls", "huber"), ("svrg", "quadratic")])
def test_they_run_anywhere_and_resume(anywhere, rng, algorithm, prior):
    anywhere.gen(**SMALL)
    y, guide = stack_of(rng, SMALL, 3), rng.uniform(size=(3, 25, 25)).astype(np.float32)
    how = {"algorithm": algorithm, "prior": prior, "guide": guide}
    assert (
        deviation(
            *(anywhere.solve(y, **how, iterations=6, **on) for on in ({}, {"backend": "cpu"}))
        )
        < 1e-4
    )
    whole = anywhere.solve(y, **how, iterations=17)
    assert deviation(whole, anywhere.solve(y, **how, iterations=17, backend="cpu")) < 0.002
    for iterations in (3, 15):
        anywhere.solve(y, **how, iterations=iterations, checkpoint="state")
        assert anywhere.solve(y, **how, iterations=17, resume="state").tobytes() == whole.tobytes()


@pytest.mark.parametrize("algorithm", ["pwls", "svrg"])
def test_a_slice_stops_by_itself_whole_in_slabs_or_resumed(sm, rng, algorithm):
    sm.gen(**SMALL)
    y = stack_of(rng, SMALL, 4)
    how = {"algorithm": algorithm, "prior": "huber", "beta": 0.5, "delta": 0.5}
    whole = sm.solve(y, **how)
    assert not whole[1].any()
    # A slice alone takes other kernels. pwls magnifies their rounding as it nears the optimum, so
    # its strict comparison is early, and at its stop it is held to the 1% that it promises.
    if algorithm == "pwls":
        early = sm.solve(y, **how, iterations=8)
        assert deviation(sm.solve(y, **how, iterations=8, slab=1), early) < 1e-5
    assert deviation(sm.solve(y, **how, slab=1), whole) < (0.01 if algorithm == "pwls" else 1e-3)
    assert sm.last.stderr.count("from the optimum") == 1
    sm.solve(y, **how, iterations=5, checkpoint="state")
    assert sm.solve(y, **how, resume="state").tobytes() == whole.tobytes()
    y[:, 1:] = 7 * y[:, :0:-1]
    assert sm.solve(y, **how)[0].tobytes() == whole[0].tobytes()


@pytest.mark.parametrize("algorithm", ["pwls", "svrg"])
def test_the_bytes_do_not_depend_on_the_threads(sm, rng, algorithm):
    scan = SMALL | {"image": 131, "pixel": 0.2, "views": 12}
    sm.gen(**scan)
    y, how = stack_of(rng, scan, 3), {"algorithm": algorithm, "prior": "tv", "iterations": 15}
    assert sm.solve(y, **how, threads=3).tobytes() == sm.solve(y, **how, threads=1).tobytes()


@pytest.mark.parametrize("algorithm", ["pwls", "svrg"])
def test_a_callback_sees_the_objective_of_the_report(sm, library, rng, algorithm):
    sm.gen(**SMALL)
    y, how, seen = stack_of(rng, SMALL, 3), {"algorithm": algorithm, "iterations": 18}, []
    sm.solve(y, **how, report="report.json")
    matrix = library.load(sm.folder / "A.smx")
    library.solve(
        matrix, y, **how, callback=lambda iterate: seen.append(iterate.figures["objective"])
    )
    assert seen == pytest.approx([step["objective"] for step in sm.report()["iterations"]], 1e-4)


def test_check_allows_for_steps_that_rounding_has_changed(sm, rng):
    sm.gen(**SMALL)
    y = stack_of(rng, SMALL, 3)[:, 2]
    sm.solve(y, algorithm="svrg", sharpness=4, check=True)
    assert "tolerance 0.01" in sm.last.stdout
    sm.solve(y, algorithm="svrg", iterations=10, check=True)
    assert "tolerance 0.0001" in sm.last.stdout


def test_a_run_that_stops_short_says_so(sm, rng):
    scan = SMALL | {"range": 40, "views": 12}
    sm.gen(**scan)
    sm.solve(stack_of(rng, scan, 2)[:, 0], algorithm="pwls", min="none", sharpness=14)
    assert "warning: the run stopped short after 500 passes" in sm.last.stderr


def test_stop_change_waits_while_svrg_stands_still(sm, rng):
    sm.gen(**SMALL)
    sm.solve(
        stack_of(rng, SMALL, 2)[:, 0], algorithm="svrg", stop_change=1e-4, report="report.json"
    )
    changes = [step["change"] for step in sm.report()["iterations"]]
    assert changes[4] == 0
    assert len(changes) > 5


def test_auto_subsets_count_directions(sm):
    def chosen(scan, **how):
        sm.solve(np.ones(scan["views"] * 29, np.float32), iterations=1, subsets="auto", **how)
        return int(re.search(r"--subsets auto is (\d+)", sm.last.stderr)[1])

    half, full = SMALL | {"views": 72}, SMALL | {"views": 144, "range": 360}
    sm.matrix(**half)
    counts = {method: chosen(half, algorithm=method) for method in ("osem", "svrg")}
    assert counts == {"osem": 9, "svrg": 12}
    assert chosen(half, algorithm="osem", matrix="unfolded.npz", image=25) == 10
    sm.gen(**full)
    assert {method: chosen(full, algorithm=method) for method in counts} == counts


def test_auto_subsets_of_flat_data_are_as_good_as_of_views(sm, rng):
    scan = SMALL | {"views": 128, "bins": 32}
    sm.matrix(**scan)
    y = line_integrals(scan, draw_balls(rng, 24)).astype(np.float32)
    how = {"algorithm": "osem", "subsets": "auto", "iterations": 3}
    assert (
        deviation(sm.solve(y.ravel(), matrix="unfolded.npz", image=25, **how), sm.solve(y, **how))
        < 0.06
    )


@pytest.mark.parametrize("algorithm", ["pwls", "svrg"])
def test_masks_and_bounds_are_kept(sm, rng, algorithm):
    matrix, y = sm.matrix(**SMALL), stack_of(rng, SMALL, 2)[:, 0]
    mask = np.hypot(*np.indices((25, 25)) - 12) < 11
    how = {"algorithm": algorithm, "prior": "quadratic", "min": 0.2, "max": 1.1}
    image = sm.solve(y, **how, mask=mask.astype(np.float32), report="report.json")
    matrix, prior = matrix.multiply(mask.ravel()).tocsr(), optima.prior_of(sm.report())
    if algorithm == "pwls":
        objective = optima.LeastSquares(matrix, y, 1, prior)
    else:
        objective = optima.Poisson(matrix, y, 0, prior)
    assert deviation(image, objective.optimum(image, low=0.2, high=1.1)) < 0.01
    assert not image[~mask].any()
    assert (image[mask].min(), image[mask].max()) == (np.float32(0.2), np.float32(1.1))


def test_a_full_turn_of_360_views_has_no_stripes(sm):
    scan = {"geometry": "parallel", "range": 360, "views": 360, "bins": 196}
    y = line_integrals(scan, [((0, 0, 0), 80, 1), ((30, 10, 0), 12, 0.5)]).astype(np.float32)
    image = sm.solve(y, matrix=None, geometry="parallel", range=360, center=97.5, algorithm="pwls")
    assert np.sqrt(np.mean((image[120:150, 60:130] - 1) ** 2)) < 0.01


@pytest.mark.parametrize("wild", [1e30, -5])
def test_bins_of_weight_0_count_as_missing(sm, rng, wild):
    sm.gen(**SMALL)
    y = stack_of(rng, SMALL, 2)[:, 0]
    weights = (rng.uniform(size=y.shape) > 0.1).astype(np.float32)
    how = {"algorithm": "pwls", "weights": weights, "iterations": 3}
    missing = sm.solve(np.where(weights, y, np.nan), **how)
    assert sm.solve(np.where(weights, y, np.float32(wild)), **how).tobytes() == missing.tobytes()


@pytest.mark.parametrize("algorithm", ["cgls", "pwls"])
@pytest.mark.parametrize(("of_matrix", "of_data"), [(1e-13, 1), (1e-13, 1e-13), (1e9, 1e9)])
def test_the_image_scales_with_the_weights(anywhere, rng, algorithm, of_matrix, of_data):
    matrix, y = anywhere.matrix(**SMALL), stack_of(rng, SMALL, 2)[:, 0]
    scipy.sparse.save_npz(anywhere.folder / "scaled.npz", matrix * of_matrix)
    how = {"algorithm": algorithm, "iterations": 5, "image": 25, "bins": 29}
    plain = anywhere.solve(y, matrix="unfolded.npz", **how)
    scaled = anywhere.solve(y * np.float32(of_data), matrix="scaled.npz", **how)
    assert deviation(scaled.astype(float) * of_matrix / of_data, plain) < 1e-3


def test_pwls_takes_a_matrix_of_any_signs(sm, rng):
    matrix, truth = rng.normal(size=(150, 64)), rng.uniform(size=64)
    matrix[:, 7] = np.resize([1, -1], 150)
    np.save(sm.folder / "A.npy", matrix)
    image = sm.solve(matrix @ truth, matrix="A.npy", image=8, algorithm="pwls", beta=0, delta=1)
    assert deviation(image, truth) < 0.01


def test_the_subsets_that_pwls_once_had_are_accepted(sm, rng):
    y = noisy_data(sm.matrix(**PARALLEL), rng)
    plain = sm.solve(y, algorithm="pwls")
    assert sm.solve(y, algorithm="pwls", subsets=4).tobytes() == plain.tobytes()


@pytest.mark.parametrize(
    ("algorithm", "prior"), [("pwls", "huber"), ("pwls", "tv"), *(("svrg", p) for p in PRIORS)]
)
def test_auto_gives_the_same_picture_in_any_units(sm, rng, algorithm, prior):
    _, _, lines = scene(sm, SLICE)
    y = rng.poisson(20 * lines).astype(np.float32)
    how = {"algorithm": algorithm, "prior": prior, "beta": "auto", "iterations": 10}
    plain = sm.solve(y, **how)
    beta = float(re.search(r"--beta auto gives .* --beta (\S+)", sm.last.stderr)[1])
    sm.solve(y, **how, sharpness=1, report="report.json")
    assert sm.report()["beta"] == pytest.approx(beta / 2, rel=1e-3)
    sm.gen(**SLICE, pixel=0.003)
    weights = 1e4 if algorithm == "pwls" else None
    assert deviation(sm.solve(y * 70, **how, weights=weights) * 0.003 / 70, plain) < 1e-3


@pytest.mark.parametrize(
    ("algorithm", "kind", "size"),
    [
        ("pwls", "bin", 1e4),
        ("pwls", "bin", 1e8),
        ("pwls", "view", 1e6),
        ("pwls", "beta", 1e7),
        ("pwls", "L", 1e8),
        ("cgls", "L", 1e8),
    ],
)
def test_a_stiff_problem_makes_no_false_claim(sm, rng, algorithm, kind, size):
    """The optimum is from the normal equations, which stiffness does not slow."""
    matrix = scipy.sparse.csr_matrix(sm.matrix(**SMALL)).toarray().astype(float)
    y = stack_of(rng, SMALL, 2)[:, 0]
    weights, how = np.ones(y.shape, np.float32), {"beta": size if kind in ("beta", "L") else 5}
    prior = optima.Prior("quadratic", how["beta"])
    if kind in ("bin", "view"):
        weights[7, 14 if kind == "bin" else slice(None)] = size
        how["weights"] = weights
    if kind == "L":
        differences = scipy.sparse.csr_matrix(np.diff(np.eye(625), axis=0))
        scipy.sparse.save_npz(sm.folder / "L.npz", differences)
        how["prior_matrix"] = "L.npz"
        prior = optima.Prior("tikhonov", size, matrix=differences)
    image = sm.solve(y, algorithm=algorithm, min="none", **how)
    weighted = matrix.T * weights.ravel()
    of_prior = np.array([prior(pixel.reshape(25, 25))[1] for pixel in np.eye(625)])
    best = np.linalg.solve(weighted @ matrix + of_prior, weighted @ y.ravel())
    assert "stopped short" in sm.last.stderr or deviation(image, best.reshape(25, 25)) < 0.01


def test_a_stiff_prior_matrix_does_not_hide_the_optimum(sm, rng):
    """The rounding of the image, times beta, is no distance."""
    matrix = sm.matrix(geometry="parallel", image=32, views=6, bins=45).astype(float)
    y = matrix @ rng.uniform(0.5, 1, 1024)
    step, eye = scipy.sparse.diags([-1.0, 1.0], [0, 1], (31, 32)), scipy.sparse.eye(32)
    prior = scipy.sparse.vstack([scipy.sparse.kron(eye, step), scipy.sparse.kron(step, eye)])
    scipy.sparse.save_npz(sm.folder / "L.npz", prior.tocsr())
    image = sm.solve(y.reshape(6, 45), algorithm="pwls", beta=3e5, prior_matrix="L.npz")
    best = np.linalg.solve((matrix.T @ matrix + 3e5 * prior.T @ prior).toarray(), matrix.T @ y)
    assert "stopped short" not in sm.last.stderr
    assert deviation(image.ravel(), best) < 0.01
