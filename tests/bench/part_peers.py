"""MLEM on the products of other libraries."""

import numpy as np
import peers
from measure import CUBE, program, row, seconds, table

import sysmat


def mlem(bench, forward, back, slices=1):
    """A peer's image after two iterations, and its seconds for one."""
    y = bench.y.ravel() if slices == 1 else np.repeat(bench.y.reshape(-1, 1), slices, 1)
    x, sensitivity = np.ones_like(y), back(np.ones_like(y))

    def step():
        expected = forward(x)
        x[...] *= (
            back(np.divide(y, expected, out=np.zeros_like(y), where=expected > 0)) / sensitivity
        )

    return seconds(step, 2), x if slices == 1 else x[:, 0]


def run(bench):
    table(
        "Peers: MLEM at 512³",
        "peer",
        "slices",
        "forward, ms",
        "iteration, ms",
        "sysmat is faster by",
        "images differ by",
    )
    ours = sysmat.solve(sysmat.load("cube.smx"), bench.y, iterations=2, backend="cpu").ravel()
    own = {slices: bench.iterate("cube.smx", slices, 9)[0] for slices in (1, 16)}
    transposed = bench.csr.T.tocsr()

    def show(name, forward, back, slices=1, tolerance=1e-4):
        spent, image = mlem(bench, forward, back, slices)
        apart = float(np.linalg.norm(image - ours) / np.linalg.norm(ours))
        assert apart < tolerance, f"{name} gives another image: {apart}"
        alone = 1e3 * bench.forward_seconds[name] if name in bench.forward else ""
        row(name, slices, alone, 1e3 * spent, spent / own[slices], f"{apart:.0e}")
        getattr(back, "close", int)()

    for name, forward in bench.forward.items():
        show(name, forward, bench.makers[name](transposed))
    show("SciPy (one thread)", bench.csr.dot, transposed.dot)
    if "MKL" in bench.forward:
        forward = peers.mkl(bench.csr, 16)
        show("MKL SpMM", forward, peers.mkl(transposed, 16), 16)
        forward.close()
    del transposed
    try:
        import astra
    except ImportError as error:
        print(f"\nASTRA is not installed: {error}")
        return
    scan = astra.create_proj_geom("parallel", 1.0, 512, np.arange(512) * np.pi / 512)
    projector = astra.create_projector("strip", scan, astra.create_vol_geom(512, 512))
    operator = astra.OpTomo(projector)
    show(
        "ASTRA's CPU strip projector (one thread)",
        operator.matvec,
        operator.rmatvec,
        tolerance=1e-2,
    )
    theirs = seconds(lambda: astra.matrix.delete(astra.projector.matrix(projector)))
    generating = seconds(lambda: program("sysmat-gen", output="again.smx", **CUBE), 5)
    print(
        f"\nGenerating and writing: {generating:.2f} s. "
        f"ASTRA, in memory: {theirs:.1f} s, {theirs / generating:.1f} times as long."
    )
