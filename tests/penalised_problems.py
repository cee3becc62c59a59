"""Small problems for pwls and svrg, drawn at random, with data from closed forms."""

import re
from dataclasses import dataclass

import numpy as np
import optima
import scipy.sparse
from reference import centres, deviation

SCANS = ["half turn", "full turn", "offset", "truncated", "limited", "few views", "fan", "cone"]


def draw_scan(rng, kind, side):
    """sysmat-gen's options, and the radius that the object may fill."""
    scan = {"geometry": "parallel", "image": side, "bins": int(1.2 * side), "range": 180}
    scan["views"] = int(rng.uniform(1, 2) * side)
    if kind in ("full turn", "offset", "fan", "cone"):
        scan |= {"range": 360, "views": 2 * scan["views"]}
    if kind == "offset":
        scan |= {"bins": int(0.7 * side), "center": round(rng.uniform(0.05, 0.2) * side, 2)}
    if kind == "truncated":
        scan["bins"] = int(rng.uniform(0.6, 0.8) * side)
    if kind == "limited":
        scan["range"] = int(rng.uniform(90, 150))
    if kind == "few views":
        scan["views"] = max(side // int(rng.integers(3, 6)), 5)
    if kind in ("fan", "cone"):
        scan |= {"geometry": kind, "source_origin": 2 * side, "source_detector": 3 * side}
        scan["bin_width"] = 1.5
    if kind == "cone":
        planes = max(side // 3, 4)
        scan |= {
            "image": f"{side}x{side}x{planes}",
            "rows": planes + 3,
            "views": scan["views"] // 2,
        }
    return scan


def rays_of(scan):
    """A point and a direction for each bin, as [view, row, bin, xyz]."""
    theta = np.radians(np.arange(scan["views"]) * scan["range"] / scan["views"])[
        :, None, None, None
    ]
    x, y, z = np.eye(3)
    across, ahead = np.cos(theta) * x + np.sin(theta) * y, np.cos(theta) * y - np.sin(theta) * x
    width = scan.get("bin_width", 1)
    t = (np.arange(scan["bins"]) - scan.get("center", (scan["bins"] - 1) / 2))[:, None] * width
    on_detector = t * across + centres(scan.get("rows", 1), width)[:, None, None] * z
    if scan["geometry"] == "parallel":
        return on_detector, ahead
    direction = scan["source_detector"] * ahead + on_detector
    return -scan["source_origin"] * ahead, direction / np.linalg.norm(direction, axis=-1)[..., None]


def line_integrals(scan, balls):
    """Of balls, given as (centre, radius, value)."""
    point, direction = rays_of(scan)
    total = 0
    for centre, radius, value in balls:
        squares = (np.cross(np.asarray(centre) - point, direction) ** 2).sum(axis=-1)
        total = total + 2 * value * np.sqrt(np.maximum(radius**2 - squares, 0))
    return total if scan["geometry"] == "cone" else total[:, 0]


def draw_balls(rng, side):
    body = rng.uniform(0.3, 0.45) * side
    balls = [((0, 0, 0), body, 1)]
    for angle in rng.uniform(0, 6) + np.arange(3) * 2.1:
        centre = 0.55 * body * np.array([np.cos(angle), np.sin(angle), 0])
        balls.append((centre, rng.uniform(0.1, 0.35) * body, rng.uniform(-0.9, 2)))
    return balls


@dataclass
class Problem:
    name: str
    scan: dict
    is_flat: bool  # the solver gets the bare matrix and flat data
    data: np.ndarray
    options: dict


def draw_transmission(rng, lines):
    lines = lines * rng.uniform(1, 4) / lines.max()
    white = 10 ** rng.uniform(3, 5)
    counts = np.maximum(rng.poisson(white * np.exp(-lines)), 1)
    y, kind = -np.log(counts / white), rng.choice(["counts", "equal", "wild", "gaps"])
    weights = np.ones(y.shape) if kind == "equal" else counts.astype(float)
    if kind == "wild":
        weights = 10 ** rng.uniform(0, 4, y.shape)
        y = lines + rng.normal(size=y.shape) / np.sqrt(weights * white / 100)
    if kind == "gaps":
        weights[rng.uniform(size=y.shape) < 0.1] = 0
        y[weights == 0] = 1e6
    options = {"algorithm": "pwls", "weights": weights.astype(np.float32)}
    options["prior"] = rng.choice(["huber", "huber", "quadratic", "tv", "tikhonov"])
    options |= [{}, {}, {"min": "none"}, {"max": lines.max() / y.shape[-1]}][rng.integers(4)]
    return f"{kind} weights", y, options


def draw_emission(rng, lines):
    lines = lines * 10 ** rng.uniform(0.3, 3) / lines.mean()
    kind = rng.choice(["plain", "stray", "additive"])
    extra = {"plain": 0, "stray": 0.01, "additive": 0.2 * lines.mean()}[kind]
    options = {"algorithm": "svrg", "additive": np.float32(extra) if kind == "additive" else None}
    options["prior"] = rng.choice(["relative-difference"] * 2 + ["huber", "quadratic", "tv"])
    return f"{kind} counts", rng.poisson(lines + extra), options


def stiffen(rng, options):
    """Gives one problem in four a huge beta, or a huge weight for one bin or one view."""
    if rng.uniform() > 0.25:
        return []
    kind = rng.choice(["beta", "weight", "weight", "view"]) if "weights" in options else "beta"
    if kind == "beta":
        options["sharpness"] = round(rng.uniform(-20, -10), 1)
        return ["huge beta"]
    weights = options["weights"]
    view = weights[rng.integers(len(weights))].reshape(-1)
    view[slice(None) if kind == "view" else len(view) // 2] *= 10 ** rng.uniform(3, 8)
    return [f"one huge {kind}"]


def draw(seed, side=None):
    """Even seeds are for pwls, and odd ones for svrg. An ordinary beta spans four decades."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(SCANS)
    side = side or int(rng.integers(10, 15) if kind == "cone" else rng.integers(17, 37))
    scan = draw_scan(rng, kind, side)
    lines = line_integrals(scan, draw_balls(rng, side))
    noise, data, options = (draw_emission if seed % 2 else draw_transmission)(rng, lines)
    options["sharpness"] = round(rng.uniform(-2, 2) * np.log2(10), 1)
    is_flat = rng.uniform() < 0.2
    words = [kind, str(side), *["flat"] * is_flat, noise, options["prior"], *stiffen(rng, options)]
    words += [f"{k} {options[k]:.4}" for k in ("sharpness", "min", "max") if k in options]
    return Problem(", ".join(words), scan, is_flat, data.astype(np.float32), options)


def solve(sm, problem, **further):
    """Needs the files that `sm.matrix` leaves."""
    options = problem.options | further
    if not problem.is_flat:
        return sm.solve(problem.data, **options)
    flat = {
        k: v.ravel() for k, v in options.items() if isinstance(v, np.ndarray) and k == "weights"
    }
    image = problem.scan["image"]
    return sm.solve(problem.data.ravel(), matrix="unfolded.npz", image=image, **options | flat)


def objective_of(problem, matrix, report):
    options, prior = problem.options, optima.prior_of(report)
    matrix = scipy.sparse.csr_matrix(matrix)
    if options["algorithm"] == "pwls":
        return optima.LeastSquares(matrix, problem.data, options["weights"], prior)
    return optima.Poisson(matrix, problem.data, options["additive"] or 0, prior)


def bounds_of(problem):
    low = -np.inf if problem.options.get("min") == "none" else 0
    return {"low": low, "high": problem.options.get("max", np.inf)}


@dataclass
class Outcome:
    passes: int
    estimate: float  # of the distance
    has_warned: bool  # that it stopped short
    distance: float  # from SciPy's optimum
    rise: float  # the greatest of the reported objective, over its size
    rounding: float  # what float32 can add to it through a huge weight, over its size
    report_error: float  # of the last objective against float64's, over its size


def rounding_of(problem):
    """A huge weight holds its bins' residual at float32's rounding, about 4 units in the last place
    of a projection, and makes that a visible cost."""
    if "one huge" not in problem.name:
        return 0
    error = 4 * np.finfo(np.float32).eps * problem.data.astype(float)
    return (problem.options["weights"] * error**2).max() / 2


def examine(sm, problem):
    """Runs with no --iterations."""
    matrix = sm.matrix(**problem.scan)
    image = solve(sm, problem, report="report.json")
    report, said = sm.report(), sm.last.stderr
    objective = objective_of(problem, matrix, report)
    sign = 1 if problem.options["algorithm"] == "pwls" else -1
    values = sign * np.array([figures["objective"] for figures in report["iterations"]])
    size = abs(values[-1]) if sign > 0 else abs(values[-1]) + problem.data.sum()
    printed = float(re.search(r"estimated to be (\S+)% from the optimum", said)[1]) / 100
    assert abs(printed - min(report["distance"], 1)) <= 0.01 * printed
    return Outcome(
        passes=len(values),
        estimate=report["distance"],
        has_warned="stopped short" in said,
        distance=deviation(image, objective.optimum(image, **bounds_of(problem))),
        rise=np.diff(values).max() / size,
        rounding=rounding_of(problem) / size,
        report_error=abs(objective(image)[0] - values[-1]) / size,
    )
