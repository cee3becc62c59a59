"""The penalised objectives in float64, and their optima by SciPy's L-BFGS-B."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import scipy.optimize
import scipy.sparse


def edges_of(guide):
    """The step that counts as an edge at each pixel, as docs/penalised.md states it."""
    a, b = guide[..., :-1], guide[..., 1:]
    steps = np.sort(abs(b - a)[(a != b) | ((a != guide.min()) & (a != 0))])
    edges = np.full(guide.shape, max(3 * steps[len(steps) // 2], 0.005 * np.ptp(guide)))
    for at in np.ndindex(guide.shape):
        around = guide[tuple(slice(max(i - 1, 0), i + 2) for i in at)]
        steps = np.sort(abs(around - guide[at]), axis=None)[1:]
        edges[at] = max(edges[at], steps[len(steps) // 3])
    return edges


def neighbours(shape, step):
    """The slices of an image that are `step` apart."""
    return (
        tuple(slice(max(0, s * k), n + min(0, s * k)) for k, n in zip(step, shape, strict=True))
        for s in (1, -1)
    )


@dataclass
class Prior:
    prior: str
    beta: float
    delta: float | None = None
    gamma: float = 2
    guide: np.ndarray | None = None
    matrix: object = None

    @functools.cached_property
    def edges(self):
        return edges_of(self.guide)

    def spared(self, own, other):
        if self.guide is None:
            return 1
        step = (self.guide[own] - self.guide[other]) / np.maximum(
            self.edges[own], self.edges[other]
        )
        return np.maximum(1 / (1 + step**4), 0.01)

    def pairs(self, image):
        total, gradient = 0, np.zeros_like(image)
        for step in itertools.product((-1, 0, 1), repeat=image.ndim):
            if step <= (0,) * image.ndim:
                continue
            own, other = neighbours(image.shape, step)
            a, b = image[own], image[other]
            d, weight = a - b, self.spared(own, other) / np.sqrt(np.count_nonzero(step))
            if self.prior == "relative-difference":
                size = a + b + self.gamma * abs(d) + 1e-100
                cost = d * d / size
                slopes = d * (size + 2 * b) / size**2, -d * (size + 2 * a) / size**2
            else:
                held = np.clip(d, -self.delta, self.delta) if self.prior == "huber" else d
                cost, slopes = held * (d - held / 2), (held, -held)
            total += (weight * cost).sum()
            gradient[own] += weight * slopes[0]
            gradient[other] += weight * slopes[1]
        return total, gradient

    def variation(self, image):
        squares, gradient, parts = np.full(image.shape, self.delta**2), np.zeros_like(image), []
        for step in np.eye(image.ndim, dtype=int):
            ahead, own = neighbours(image.shape, step)
            weight, difference = self.spared(own, ahead) ** 2, image[ahead] - image[own]
            squares[own] += weight * difference**2
            parts.append((ahead, own, weight * difference))
        length = np.sqrt(squares)
        for ahead, own, pull in parts:
            gradient[ahead] += pull / length[own]
            gradient[own] -= pull / length[own]
        return length.sum(), gradient

    def tikhonov(self, image):
        matrix = scipy.sparse.identity(image.size) if self.matrix is None else self.matrix
        product = matrix @ image.ravel()
        return product @ product / 2, matrix.T @ product

    def __call__(self, image):
        """beta R and its gradient."""
        kinds = {"tv": self.variation, "tikhonov": self.tikhonov}
        cost, gradient = kinds.get(self.prior, self.pairs)(image)
        return self.beta * cost, self.beta * gradient.ravel()


def prior_of(report, **further):
    return Prior(report["prior"], report["beta"], report.get("delta"), **further)


class Objective:
    """A data term plus a prior. Pixels that no ray meets stay 0."""

    def __call__(self, image):
        image = np.asarray(image, float)
        value, slope = self.data_term(image.ravel())
        cost, pull = self.prior(image)
        return value + cost, slope + pull

    def optimum(self, start, low=0, high=np.inf, iterations=3000):
        """`start` only speeds the search."""
        start = start.astype(float)
        curvature = self.curvature(start.ravel())
        scale = 1 / np.sqrt(curvature + 1e-3 * curvature.mean())
        first = self(start)[0]

        def scaled(u):
            value, slope = self((u * scale).reshape(start.shape))
            return (value - first) / unit, slope * scale / unit

        # SciPy's first step is of length 1, and its tests of progress are absolute.
        scale *= 1e-2 * np.linalg.norm(start.ravel() / scale)
        unit = np.mean(curvature * scale**2)
        found = scipy.optimize.minimize(
            scaled,
            start.ravel() / scale,
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(
                np.where(self.is_seen, max(low, self.floor), 0) / scale,
                np.where(self.is_seen, high, 0) / scale,
            ),
            options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-13, "gtol": 0},
        )
        return (found.x * scale).reshape(start.shape)


class LeastSquares(Objective):
    floor = -np.inf

    def __init__(self, matrix, y, weights, prior):
        self.matrix, self.transpose, self.prior = matrix, matrix.T, prior
        self.weights = np.broadcast_to(weights, np.shape(y)).ravel().astype(float)
        self.y = np.where(self.weights > 0, np.ravel(y), 0).astype(float)
        self.is_seen = self.transpose @ (self.weights > 0).astype(float) != 0

    def data_term(self, x):
        residual = self.matrix @ x - self.y
        return self.weights @ residual**2 / 2, self.transpose @ (self.weights * residual)

    def curvature(self, x):
        return abs(self.transpose @ (self.weights * (self.matrix @ np.ones(x.size))))


class Poisson(Objective):
    """Minus the log-likelihood. A line that expects nothing, whatever the image, is left out."""

    def __init__(self, matrix, y, additive, prior):
        self.matrix, self.transpose, self.prior = matrix, matrix.T, prior
        self.additive = np.broadcast_to(additive, np.shape(y)).ravel().astype(float)
        self.sensitivity = self.transpose @ np.ones(matrix.shape[0])
        self.is_seen = self.sensitivity > 0
        self.is_empty = matrix @ np.ones(matrix.shape[1]) + self.additive == 0
        self.y = np.ravel(y).astype(float) * ~self.is_empty
        self.floor = 1e-9 * self.y.sum() / self.sensitivity.sum()

    def data_term(self, x):
        expected = self.matrix @ x + self.additive
        positive = expected + self.is_empty
        value = expected.sum() - self.y @ np.log(positive)
        return value, self.sensitivity - self.transpose @ (self.y / positive)

    def curvature(self, x):
        return self.sensitivity / (x + 0.02 * x.mean())
