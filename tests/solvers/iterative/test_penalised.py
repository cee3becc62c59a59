"""pwls, svrg and --beta auto."""

import re

import numpy as np
import optima
import pytest
from reference import CONE, FAN, PARALLEL, PET, deviation, noisy_data

SLICE = {"geometry": "parallel", "image": 32, "views": 90, "bins": 40}
VOLUME = {**CONE, "image": "12x12x6", "views": 72, "bins": 17, "rows": 11}
PRIORS = ["quadratic", "huber", "relative-difference"]


def scene(sm, scan):
    matrix = sm.matrix(**scan)
    truth = sm.phantom(matrix="A.smx").astype(float) + 0.0
    return matrix, truth, sm.project(truth).astype(float)


def strength(sm, prior):
    report = sm.report()
    return {"prior": prior, "beta": report["beta"], "delta": report.get("delta")}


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
    image = sm.solve(counts, **how, report="report.json")
    y = -np.log(counts / white)
    best = optima.least_squares(matrix, y, counts, truth / lines.max(), **strength(sm, prior))
    assert deviation(image, best) < 0.01
    assert deviation(sm.solve(counts, **how, iterations=100), best) < 0.002
    assert deviation(sm.solve(y, **how | {"white": None}, weights=counts), image) < 1e-4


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
    best = optima.poisson(matrix, y, additive, (truth + 0.01) * scale, **strength(sm, prior))
    assert deviation(image, best) < 0.01
    for subsets in (1, 5, scan["views"]):
        assert (
            deviation(sm.solve(y, **how, subsets=subsets, iterations=240 // min(subsets, 3)), best)
            < 0.01
        )


def test_svrg_in_list_mode_goes_where_map_em_does(sm):
    sm.gen(**PET)
    sm.phantom("cylinder", image="12x12x7")
    sm.run("sysmat", "simulate", "phantom.npy", matrix="A.smx", counts=2e4, output="events.npy")
    how = {"events": "events.npy", "prior": "quadratic", "beta": "auto"}
    image = sm.solve(**how, algorithm="svrg", iterations=12)
    assert deviation(image, sm.solve(**how, algorithm="map-em", iterations=60, start=image)) < 0.01


@pytest.mark.parametrize("algorithm", ["pwls", "svrg"])
def test_they_run_anywhere_and_resume(anywhere, rng, algorithm):
    y = noisy_data(anywhere.matrix(**FAN), rng)
    how = {"algorithm": algorithm, "prior": "huber"}
    whole = anywhere.solve(y, **how, iterations=6)
    assert deviation(whole, anywhere.solve(y, **how, iterations=6, backend="cpu")) < 1e-4
    anywhere.solve(y, **how, iterations=3, checkpoint="state")
    assert deviation(anywhere.solve(y, **how, iterations=6, resume="state"), whole) < 1e-6


@pytest.mark.parametrize(
    ("algorithm", "prior"), [("pwls", "huber"), *(("svrg", p) for p in PRIORS)]
)
def test_auto_gives_the_same_picture_in_any_units(sm, rng, algorithm, prior):
    _, _, lines = scene(sm, SLICE)
    y = rng.poisson(20 * lines).astype(np.float32)
    how = {"algorithm": algorithm, "prior": prior, "beta": "auto"}
    plain = sm.solve(y, **how)
    beta = float(re.search(r"--beta auto gives .* --beta (\S+)", sm.last.stderr)[1])
    sm.solve(y, **how, sharpness=1, report="report.json")
    assert sm.report()["beta"] == pytest.approx(beta / 2, rel=1e-3)
    sm.gen(**SLICE, pixel=0.003)
    weights = 1e4 if algorithm == "pwls" else None
    assert deviation(sm.solve(y * 70, **how, weights=weights) * 0.003 / 70, plain) < 1e-3


def test_what_a_method_cannot_take_is_named(sm, rng):
    sm.save("y.npy", noisy_data(sm.matrix(**PARALLEL), rng))
    files = {"matrix": "A.smx", "data": "y.npy", "output": "x.npy", "algorithm": "pwls"}
    assert "negative values" in sm.fails("sysmat-solve", **files, weights=-1)
    assert "use --prior huber" in sm.fails("sysmat-solve", status=2, **files, prior=PRIORS[2])
