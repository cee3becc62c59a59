"""Matrices with no symmetry, with one vector and with many right-hand sides."""

import numpy as np
import scipy.sparse
import unsymmetric_matrices as kinds
from measure import CUBE, program, row, table


def matrices():
    rng = np.random.default_rng(1)
    yield "dense", kinds.dense(rng, 3000, 10000), {}
    pinhole, grid = kinds.tubes(rng, 24000, (48, 48, 48), 3.0, pinholes=24), {"image": "48x48x48"}
    yield "pinholes", pinhole, grid
    yield "the same with shuffled columns", kinds.shuffled(rng, pinhole), {}
    yield "a fifth of its weights, as from Monte Carlo", kinds.monte_carlo(rng, pinhole, 0.2), grid


def run(bench):
    table(
        "No symmetry: MLEM",
        "matrix",
        "iteration, ms",
        "times the baseline",
        "16 right-hand sides, over one by one",
    )
    for name, matrix, grid in matrices():
        scipy.sparse.save_npz("case.npz", matrix, compressed=False)
        program("sysmat-gen", "--import=case.npz", output="case.smx", **grid)
        single = bench.speed("case.smx")
        data = np.random.default_rng(0).random((16, matrix.shape[0]), np.float32) + 1
        row(name, *single, 16 * bench.speed("case.smx", data=data, iterations=7)[1] / single[1])
    program("sysmat-gen", output="case.smx", symmetry="off", **CUBE)
    single = bench.speed("case.smx")
    row(
        "512³ with --symmetry off",
        *single,
        bench.speed("case.smx", 16, iterations=7)[1] / single[1],
    )
