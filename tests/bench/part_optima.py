"""How near pwls and svrg come to the optimum, and in how many passes, with nothing tuned."""

import json
from pathlib import Path

import numpy as np
import optima
from measure import program, row, table
from reference import deviation

import sysmat

SCANS = {
    "128², 180 views": {"geometry": "parallel", "image": 128, "views": 180, "bins": 128},
    "128², 48 views": {"geometry": "parallel", "image": 128, "views": 48, "bins": 128},
    "cone 32³, 120 views": {"geometry": "cone", "image": 32, "views": 120, "bins": 40, "rows": 40}
    | {"source_origin": 100, "source_detector": 200, "bin_width": 2},
}


def solve(data, **options):
    np.save("data.npy", data.astype(np.float32))
    files = {"matrix": "case.smx", "data": "data.npy", "output": "x.npy", "report": "report.json"}
    program("sysmat-solve", **files, **options)
    report = json.loads(Path("report.json").read_text())
    return np.load("x.npy"), optima.prior_of(report), len(report["iterations"])


def cell(image, objective, passes):
    return f"{100 * deviation(image, objective.optimum(image)):.2f} in {passes}"


def run(bench):
    table(
        "Percent from the optimum, and passes", "scan", "method", "counts", "sharpness -2", "0", "2"
    )
    rng = np.random.default_rng(0)
    for name, scan in SCANS.items():
        program("sysmat-gen", output="case.smx", **scan)
        program("sysmat", "phantom", matrix="case.smx", output="truth.npy")
        program("sysmat", "project", "truth.npy", matrix="case.smx", output="lines.npy")
        matrix, lines = sysmat.load("case.smx").to_scipy().astype(float), np.load("lines.npy")
        for white in (1e3, 1e5):
            counts, apart = rng.poisson(white * np.exp(-2 * lines / lines.max())), []
            for sharpness in (-2, 0, 2):
                x, prior, passes = solve(counts, algorithm="pwls", white=white, sharpness=sharpness)
                objective = optima.LeastSquares(matrix, -np.log(counts / white), counts, prior)
                apart.append(cell(x, objective, passes))
            row(name, "`pwls`", f"{white:.0e} a ray", *apart)
        for total, kind in (
            (2e5, "relative-difference"),
            (1e7, "relative-difference"),
            (1e6, "huber"),
        ):
            extra = 0.2 * total / lines.size
            y, apart = rng.poisson(lines * total / lines.sum() + extra), []
            for sharpness in (-2, 0, 2):
                how = {"additive": extra, "prior": kind, "sharpness": sharpness}
                x, prior, passes = solve(y, algorithm="svrg", **how)
                apart.append(cell(x, optima.Poisson(matrix, y, extra, prior), passes))
            row(name, f"`svrg`, `{kind}`", f"{total:.0e}", *apart)
