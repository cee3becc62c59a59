"""How time and memory grow with the matrix."""

import numpy as np
from measure import info, megabytes, program, row, seconds, table


def run(bench):
    table(
        "Growth: N² pixels, N views of N bins",
        "N",
        "non-zeros",
        "generating, s",
        "file, MB",
        "iteration, ms",
        "times the baseline",
        "solving, MB",
    )
    for n in [128, 256, 512, 1024]:
        spent = seconds(
            lambda n=n: program(
                "sysmat-gen", geometry="parallel", image=n, views=n, bins=n, output="case.smx"
            ),
            3,
        )
        np.save("ones.npy", np.ones((n, n), np.float32))
        solving = megabytes(
            "sysmat-solve",
            matrix="case.smx",
            data="ones.npy",
            iterations=1,
            backend="cpu",
            output="x.raw",
        )
        facts = info("case.smx")
        row(
            n,
            f"{facts['nonzeros']:.3g}",
            spent,
            facts["file_bytes"] / 1e6,
            *bench.speed("case.smx", iterations=11),
            solving,
        )
