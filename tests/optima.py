"""The penalised objectives in float64, and their optima by L-BFGS-B."""

import itertools

import numpy as np
import scipy.optimize


def penalty(image, prior, delta=None, gamma=2):
    """R and its gradient."""
    total, gradient = 0, np.zeros_like(image)
    for step in itertools.product((-1, 0, 1), repeat=image.ndim):
        if step <= (0,) * image.ndim:
            continue
        own, other = (
            tuple(
                slice(max(0, s * k), n + min(0, s * k))
                for k, n in zip(step, image.shape, strict=True)
            )
            for s in (1, -1)
        )
        a, b, nearness = image[own], image[other], 1 / np.linalg.norm(step)
        d = a - b
        if prior == "relative-difference":
            size = a + b + gamma * abs(d)
            cost, slopes = (
                d * d / size,
                (d * (size + 2 * b) / size**2, -d * (size + 2 * a) / size**2),
            )
        else:
            held = np.clip(d, -delta, delta) if prior == "huber" else d
            cost, slopes = held * (d - held / 2), (held, -held)
        total += nearness * cost.sum()
        gradient[own] += nearness * slopes[0]
        gradient[other] += nearness * slopes[1]
    return total, gradient.ravel()


def minimum(data_term, start, curvature, beta, **prior):
    """`start` and `curvature` only speed the search."""
    scale = 1 / np.sqrt(curvature + 1e-6 * curvature.max())

    def objective(scaled):
        value, slope = data_term(scaled * scale)
        cost, pull = penalty((scaled * scale).reshape(start.shape), **prior)
        return value + beta * cost, (slope + beta * pull) * scale

    found = scipy.optimize.minimize(
        objective,
        start.ravel() / scale,
        jac=True,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(1e-9 * start.mean() / scale, np.inf),
        options={"maxiter": 800, "ftol": 1e-13, "gtol": 0},
    )
    return found.x * scale


def least_squares(matrix, y, weights, start, **prior):
    y, weights = y.ravel().astype(float), weights.ravel().astype(float)

    def data_term(x):
        residual = matrix @ x - y
        return weights @ residual**2 / 2, matrix.T @ (weights * residual)

    curvature = matrix.T @ (weights * (matrix @ np.ones(start.size)))
    return minimum(data_term, start.astype(float), curvature, **prior)


def poisson(matrix, y, additive, start, sensitivity=None, **prior):
    y, start = y.ravel().astype(float), start.astype(float)
    seen = matrix.T @ np.ones(len(y)) if sensitivity is None else sensitivity.ravel().astype(float)

    def data_term(x):
        expected = matrix @ x + additive + 1e-30
        value = seen @ x - y.sum() - y @ np.log(expected / np.maximum(y, 1))
        return value, seen - matrix.T @ (y / expected)

    return minimum(data_term, start, seen / (start.ravel() + 0.02 * start.mean()), **prior)
