"""Freezes a release: SYSMAT_BUILD=ITS_BUILD PYTHONPATH=tests python tests/promises/freeze.py NAME

It fills the folder NAME beside this file, once. The folder is never changed afterwards.
"""

import json
import subprocess
import sys
from pathlib import Path

import cases
import numpy as np
import scipy.io
from conftest import BUILD, Programs


def freeze(folder):
    sm, rng = Programs(folder), np.random.default_rng(0)
    scipy.io.mmwrite(folder / "imported.mtx", sm.matrix("imported.smx", **cases.FAN))
    sm.save("sinogram.npy", rng.uniform(2, 9, (8, 9)).astype("f4"))
    sm.save("stack.npy", rng.uniform(2, 9, (8, 2, 9)).astype("f4"))
    sm.save("events.npy", (6 * rng.normal(size=(40, 6))).astype("f4"))
    digests = {
        name: cases.digest(sm.matrix(f"{name}.smx", **flags))
        for name, flags in cases.MATRICES.items()
    }
    images = {f"default {name}": sm.solve(**flags) for name, flags in cases.DEFAULTS.items()}
    for name, flags in cases.CHECKPOINTS.items():
        sm.solve(**flags, iterations=2, checkpoint=f"{name}.checkpoint")
        images[f"resumed {name}"] = sm.solve(**flags, iterations=5)
    np.savez_compressed(folder / "images.npz", **images)
    library = next(BUILD.glob("lib*/**/libsysmat.so"))
    listing = subprocess.check_output(["nm", "-D", "--defined-only", library], text=True)
    flags = {c: cases.flags_in(sm.run(*c.split(), "--help").stdout) for c in cases.COMMANDS}
    surface = {
        "matrices": digests,
        "symbols": [line.split()[-1] for line in listing.splitlines() if " T " in line],
        "commands": {command: " ".join(taken) for command, taken in flags.items()},
        "flags": {name: form for taken in flags.values() for name, form in taken.items()},
    }
    (folder / "surface.json").write_text(json.dumps(surface, indent=1) + "\n")
    for scratch in ("out.npy", "unfolded.npz"):
        (folder / scratch).unlink()


if __name__ == "__main__":
    freeze(Path(__file__).resolve().with_name(sys.argv[1]))
