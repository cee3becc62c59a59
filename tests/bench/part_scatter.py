"""What the simulation of scatter takes beside STIR's, and what --scatter auto adds to a solve."""

import os
import resource
import shutil
import subprocess
from pathlib import Path

import numpy as np
from measure import DATA, ROOT, program, row, seconds, table

STIR = """Scatter Simulation Parameters :=
scatter simulation type := PET Single Scatter Simulation
PET Single Scatter Simulation Parameters :=
template projdata filename := {0}/scatter_425_650.hs
attenuation image filename := {0}/mu.hv
attenuation image for scatter points filename := {0}/mu.hv
activity image filename := {0}/activity.hv
output filename prefix := stir_scatter
attenuation threshold := 0.01
randomly place scatter points := 0
use cache := 1
End PET Single Scatter Simulation Parameters :=
End Scatter Simulation Parameters :=
"""
ENERGY = {"energy_window": "425:650", "energy_resolution": 0.12}


def cpu_seconds(work):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    work()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def beside_stir(folder=DATA / "scatter"):
    if not folder.is_dir():
        return
    table("Single scatter for 6 rings of 64 detectors", "program", "CPU seconds")
    recipe = f"template = {folder}/scatter_425_650.hs\nimage = 27x27x11\npixel = 15x15x15\n"
    Path("small.ini").write_text(recipe)
    words = [ROOT / "build/bin/sysmat", "scatter", folder / "activity.hv", "--matrix=small.ini"]
    words += [f"--mu-map={folder}/mu.hv", "--energy-window=425:650", "--energy-resolution=0.12"]
    words += ["--threads=1", "-o", "small.npy"]
    row("sysmat", min(cpu_seconds(lambda: subprocess.run(words, check=True)) for _ in range(5)))
    if stir := shutil.which("simulate_scatter"):
        Path("scatter.par").write_text(STIR.format(folder))
        env = dict(os.environ, OMP_NUM_THREADS="1")
        for config in Path(stir).resolve().parent.parent.glob("share/STIR*/config"):
            env.setdefault("STIR_CONFIG_DIR", str(config))
        words = [stir, "scatter.par"]
        options = {"env": env, "check": True, "capture_output": True}
        row("STIR", cpu_seconds(lambda: subprocess.run(words, **options)))


def make_scan():
    z, y, x = np.indices((47, 128, 128))
    x, y, z = (x - 63.5) * 5.46875, (y - 63.5) * 5.46875, (z - 23) * 3.27
    body = (x / 170) ** 2 + (y / 120) ** 2 < 1
    np.save("mu.npy", np.float32(0.0096) * body)
    np.save("x.npy", (body + 8 * ((x - 40) ** 2 + y**2 + z**2 < 900)).astype("f4"))
    program("sysmat-gen", ROOT / "matrices/ge-discovery-ste.ini", output="A.smx")
    common = {"matrix": "A.smx", "mu_map": "mu.npy"}
    program("sysmat", "scatter", "x.npy", output="s.npy", **common, **ENERGY)
    program("sysmat", "project", "x.npy", additive="s.npy", counts=1e8, output="y.npy", **common)


def in_a_solve():
    table(
        "The Discovery STE, OSEM with 14 subsets",
        "an iteration, s",
        "--scatter auto adds, s",
        "in iterations",
    )
    common = {"matrix": "A.smx", "data": "y.npy", "mu_map": "mu.npy", "output": "image.npy"}
    common |= {"algorithm": "osem", "subsets": 14, "backend": "cpu"}

    def solve(**options):
        return min(seconds(lambda: program("sysmat-solve", **common, **options)) for _ in range(2))

    plain = solve(iterations=1)
    iteration = (solve(iterations=4) - plain) / 3
    added = solve(iterations=1, scatter="auto", **ENERGY) - plain
    row(iteration, added, added / iteration)


def run(_bench):
    beside_stir()
    make_scan()
    in_a_solve()
