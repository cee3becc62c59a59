"""Seeded expression trees of matrices, each with its value from SciPy in float64.

As a program it takes back-end options as JSON, and seeds. It solves with each seed's expression,
and prints each deviation over its tolerance.
"""

import json
import sys
import warnings

import numpy as np
import reference
import scipy.sparse
import scipy.sparse.linalg
from reference import deviation

SOLVERS = ["mlem", "osem", "cosem", "sart", "sirt", "hbir", "cgls", "kaczmarz", "pwls"]
SOLVERS += ["svrg", "map-em", "asd-pocs"]
# Views x bins by pixels. Any two of these sizes make a matrix.
SCANS = {
    (54, 36): {"views": 6, "bins": 9, "image": 6},
    (36, 25): {"views": 4, "bins": 9, "image": 5},
}


class Tree:
    def __init__(self, library, seed, backend, is_signed):
        self.library, self.backend, self.is_signed = library, backend, is_signed
        self.rng = np.random.default_rng(seed)

    def values(self, count):
        values = self.rng.uniform(0.5, 1.5, count).astype("f4").astype(float)
        return values * self.rng.choice([1, 1, -1], count) if self.is_signed else values

    def sparse(self, shape):
        dense = self.values(np.prod(shape)).reshape(shape) * (self.rng.uniform(size=shape) < 0.15)
        longer = np.arange(max(shape))
        dense[longer % shape[0], longer % shape[1]] = 1
        return scipy.sparse.csr_matrix(dense)

    def leaf(self, shape):
        if shape in SCANS and self.rng.uniform() < 0.8:
            made = self.library.generate(geometry="parallel", **SCANS[shape], **self.backend)
            return made, made.to_scipy().astype(float)
        whole = self.sparse(shape)
        return self.library.from_scipy(whole, **self.backend), whole

    def beside(self, shape, depth):
        """A part that stands beside one of ours, so that it may be SciPy's own."""
        if self.rng.uniform() < 0.3:
            return (self.sparse(shape),) * 2
        return self.draw(shape, depth)

    def draw(self, shape, depth):
        if depth == 0 or min(shape) < 2:
            return self.leaf(shape)
        rows, columns = shape
        kind, depth = self.rng.integers(9), depth - self.rng.choice([1, 1, min(depth, 2)])
        inner = int(self.rng.choice([54, 36, 25]))
        if kind == 0:
            (a, p), (b, q) = self.draw((rows, inner), depth), self.beside((inner, columns), depth)
            return a @ b, p @ q
        if kind == 1:
            (a, p), (b, q) = self.beside((rows, inner), depth), self.draw((inner, columns), depth)
            return a @ b, p @ q
        if kind == 2:
            (a, p), (b, q) = self.draw(shape, depth), self.beside(shape, depth)
            return a + b, p + q
        if kind == 3:
            cut = inner if inner < rows else rows // 2
            (a, p), (b, q) = (self.draw((n, columns), depth) for n in (cut, rows - cut))
            return self.library.vstack([a, b]), scipy.sparse.vstack([p, q], "csr")
        if kind == 4:
            cut = inner if inner < columns else columns // 2
            (a, p), (b, q) = (self.draw((rows, n), depth) for n in (cut, columns - cut))
            return self.library.hstack([a, b]), scipy.sparse.hstack([p, q], "csr")
        if kind == 5:
            a, p = self.draw((columns, rows), depth)
            return a.T, p.T.tocsr()
        a, p = self.draw(shape, depth)
        w = self.values([rows, columns, 1][kind - 6])
        if kind == 6:
            return a.scale_rows(w), scipy.sparse.diags(w) @ p
        if kind == 7:
            return a.scale_columns(w), p @ scipy.sparse.diags(w)
        return w[0] * a, w[0] * p


def draw_expression(library, seed, backend, is_signed):
    tree = Tree(library, seed, backend, is_signed)
    ours, theirs = tree.draw([(54, 36), (90, 36), (36, 25)][tree.rng.integers(3)], 3)
    return ours, theirs.tocsr()


def solve_both_ways(library, seed, backend):
    """Returns our image, the one that is expected, and how far they may part."""
    algorithm, rng = SOLVERS[seed % len(SOLVERS)], np.random.default_rng(seed)
    is_signed = algorithm in ("cgls", "kaczmarz", "pwls")
    ours, theirs = draw_expression(library, seed, backend, is_signed)
    rows, columns = theirs.shape
    slices = int(rng.choice([1, 1, 3])) if algorithm not in ("cgls", "asd-pocs") else 1
    y = (theirs @ rng.uniform(1, 2, (columns, slices))).T * rng.uniform(0.9, 1.1, (slices, rows))
    settings = {"algorithm": algorithm, "iterations": 3}
    labels = np.zeros(rows)
    if algorithm in ("osem", "cosem", "sart", "hbir", "svrg", "map-em", "asd-pocs"):
        labels = [np.arange(rows) // 9 % 3, rng.permutation(rows) % 3][rng.integers(2)]
        settings["subset_labels"] = labels
    subsets = [np.flatnonzero(labels == k) for k in np.unique(labels)]
    beta = 0.05 * scipy.sparse.linalg.norm(theirs, 2) ** 2
    tolerance = 1e-4

    if algorithm == "cgls":
        expected = [scipy.sparse.linalg.lsqr(theirs, y[0], 0, 0, 0, iter_lim=3)[0]]
        tolerance = 1e-3
    elif algorithm == "kaczmarz":
        settings["beta"] = beta
        expected = [reference.kaczmarz(theirs, one, 3, beta) for one in y]
    elif algorithm == "pwls":
        settings |= {"prior": "tikhonov", "beta": beta, "min": "none", "iterations": 60}
        normal = (theirs.T @ theirs).toarray() + beta * np.eye(columns)
        expected, tolerance = np.linalg.solve(normal, theirs.T @ y.T).T, 1e-2
    elif algorithm in ("svrg", "map-em"):
        # At the optimum the gradient of the penalised likelihood vanishes in each positive pixel.
        beta = 0.3 * theirs.sum() / columns
        settings |= {"prior": "tikhonov", "beta": beta, "iterations": 60}
        if algorithm == "map-em":
            del settings["subset_labels"]
        expected, tolerance = [penalised_likelihood(theirs, one, beta) for one in y], 1e-2
    elif algorithm == "asd-pocs":
        # Its steps depend on the grid, so it meets the same solver on the explicit matrix.
        settings["tv_steps"] = 1
        ours = ours @ library.from_scipy(scipy.sparse.eye(columns), image=int(columns**0.5))
        whole = library.from_scipy(theirs, image=int(columns**0.5), backend="cpu")
        expected, tolerance = library.solve(whole, y, **settings), 1e-3
    else:
        settings["start"] = 0.5
        name = {"sirt": "sart"}.get(algorithm, algorithm)
        expected = [reference.solve(name, theirs, one, subsets, 3, 0.5) for one in y]
    image = library.solve(ours, y.reshape(slices, *ours.data_shape), **settings, **backend)
    return image.reshape(slices, columns), np.reshape(expected, (slices, columns)), tolerance


def penalised_likelihood(matrix, y, beta):
    """The maximum of the Poisson likelihood less beta |x|^2 / 2, by De Pierro's method."""
    dense, x = matrix.toarray(), np.ones(matrix.shape[1])
    sensitivity = dense.sum(0)
    for _ in range(1000):
        counts = x * (dense.T @ (y / np.maximum(dense @ x, 1e-300)))
        x = (np.sqrt(sensitivity**2 + 4 * beta * counts) - sensitivity) / (2 * beta)
    return x


if __name__ == "__main__":
    import sysmat

    warnings.simplefilter("ignore", sysmat.SysmatWarning)
    found = {}
    for seed in map(int, sys.argv[2:]):
        image, expected, tolerance = solve_both_ways(sysmat, seed, json.loads(sys.argv[1]))
        found[f"{SOLVERS[seed % len(SOLVERS)]} {seed}"] = deviation(image, expected) / tolerance
    print(json.dumps(found))
