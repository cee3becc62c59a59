"""What a mask, and an efficiency for each row, cost an imported matrix."""

from pathlib import Path

import numpy as np
import scipy.sparse
from measure import info, megabytes, row, seconds, table

import sysmat


def iteration_ms(rows):
    matrix, data = sysmat.load("case.smx", backend="cpu"), np.ones(rows, np.float32)
    sysmat.solve(matrix, data, iterations=1)
    short, long = (
        seconds(lambda count=count: sysmat.solve(matrix, data, iterations=count), 3)
        for count in (5, 45)
    )
    return (long - short) / 40 * 1e3


def run(_bench, size=256):
    table(
        f"A strip matrix of {size}³, imported: MLEM",
        "case",
        "symmetries",
        "file, MB",
        "iteration, ms",
        "the import's peak over the CSR's bytes",
    )
    whole = sysmat.generate(geometry="parallel", image=size, views=size, bins=size).to_scipy()
    y, x = np.mgrid[:size, :size] - (size - 1) / 2
    inside = np.hypot(x, y) < size / 2
    np.save("mask.npy", inside)
    masked = whole[:, inside.ravel()]
    efficiencies = np.random.default_rng(0).uniform(0.5, 2, size**2).astype("f4")
    scaled = scipy.sparse.diags(efficiencies) @ whole
    for name, matrix, options in [
        ("as it is", whole, {}),
        ("over a circle, with --support", masked, {"support": "mask.npy"}),
        ("the same without it", masked, {}),
        ("with efficiencies", scaled, {}),
        ("the same with --symmetry off", scaled, {"symmetry": "off"}),
    ]:
        scipy.sparse.save_npz("case.npz", matrix, compressed=False)
        peak = megabytes("sysmat-gen", "--import=case.npz", output="case.smx", bins=size, **options)
        row(
            name,
            info("case.smx")["symmetries"],
            Path("case.smx").stat().st_size / 1e6,
            iteration_ms(size**2),
            peak * 1e6 / (8 * matrix.nnz),
        )
