"""A second solve on one Matrix beside the first, and a factored model beside its geometry alone."""

from functools import partial

import numpy as np
import scipy.sparse
from measure import row, seconds, table

import sysmat

ITERATIONS = 3


def solves(name, matrix, **settings):
    solve = partial(sysmat.solve, matrix, np.ones(matrix.data_shape, "f4"), **settings)
    first = seconds(partial(solve, iterations=ITERATIONS))
    later = seconds(partial(solve, iterations=ITERATIONS), 3)
    longer = seconds(partial(solve, iterations=3 * ITERATIONS))
    row(name, first, later, first / later, (longer - later) / (2 * ITERATIONS))


def smoothing(size):
    return scipy.sparse.diags([0.25, 0.5, 0.25], [-1, 0, 1], (size, size), dtype="f4")


def run(bench, size=384):
    title = f"Solves of {ITERATIONS} iterations on one Matrix, {size}² pixels"
    table(title, "matrix", "first, s", "later, s", "ratio", "an iteration, s")
    scan = {"geometry": "parallel", "image": size, "views": size, "bins": size}
    sysmat.generate(**scan).save("A.smx")
    stored, osem = partial(sysmat.load, "A.smx", backend="cpu"), {"algorithm": "osem", "subsets": 8}
    solves("stored, `mlem`", stored())
    solves("stored, `osem`", stored(), **osem)
    solves("generated, `mlem`", sysmat.generate(**scan, backend="cpu"))
    few = sysmat.generate(**scan | {"views": size // 4}).to_scipy()
    imported = sysmat.from_scipy(few, symmetry="off", backend="cpu")
    solves("imported, a quarter of the views, no symmetry, `mlem`", imported)
    blur = scipy.sparse.kron(scipy.sparse.eye(size), smoothing(size))
    solves("scaled rows, `osem`", stored().scale_rows(np.full(size * size, 2)), **osem)
    solves("a stack of two, `osem`", sysmat.vstack([stored(), stored()]), **osem)
    solves("blur x stored x kernel, `mlem`", blur @ stored() @ smoothing(size * size))
    solves("blur x stored x kernel, `osem`", blur @ stored() @ smoothing(size * size), **osem)
