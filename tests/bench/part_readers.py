"""How time and memory grow with a file that is read."""

import time
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse
from measure import megabytes, program, row, table


def run(bench):
    table(
        "Reading a million values, and ten million",
        "format",
        "s",
        "s at 10x",
        "MB",
        "MB at 10x",
    )
    rng, figures = np.random.default_rng(0), {}
    for rows in (1000, 10000):
        values = rng.random((rows, 1000), np.float32)
        columns = np.arange(1000) * 50 + rng.integers(50, size=values.shape)
        np.save("array.npy", values)
        scipy.sparse.save_npz(
            "matrix.npz",
            scipy.sparse.csr_matrix((values.ravel(), columns.ravel(), 1000 * np.arange(rows + 1))),
        )
        for kind, formats, output in [
            ("array.npy", "npy mat h5 tif nii hv csv", "x.raw"),
            ("matrix.npz", "mat npz mtx smx", "x.smx"),
        ]:
            for suffix in formats.split():
                program("sysmat", "convert", kind, f"input.{suffix}")
                start = time.perf_counter()
                peak = megabytes("sysmat", "convert", f"input.{suffix}", output)
                name = f"{Path(kind).stem}, `.{suffix}`"
                figures.setdefault(name, []).append((time.perf_counter() - start, peak))
    for name, (usual, large) in figures.items():
        row(name, usual[0], large[0], usual[1], large[1])
