"""STIR's OSEM, by its own programs, which are looked for on the PATH."""

import os
import shutil
import subprocess
from pathlib import Path

from measure import seconds

OSEM = """OSMAPOSLParameters :=
objective function type := PoissonLogLikelihoodWithLinearModelForMeanAndProjData
PoissonLogLikelihoodWithLinearModelForMeanAndProjData Parameters :=
input file := {data}
{projectors}
use_subset_sensitivities := 1
End PoissonLogLikelihoodWithLinearModelForMeanAndProjData Parameters :=
initial estimate := {start}
output filename prefix := stir
number of subsets := {subsets}
number of subiterations := {steps}
save estimates at subiteration intervals := {steps}
End :=
"""
MATRIX = """projector pair type := Matrix
Projector Pair Using Matrix Parameters :=
Matrix type := {}
End Projector Pair Using Matrix Parameters :="""
# Siddon's chords, which STIR folds by symmetries and keeps.
RAY_TRACING = MATRIX.format("""Ray Tracing
Ray tracing matrix parameters :=
number of rays in tangential direction to trace for each bin := 1
End Ray tracing matrix parameters :=""")
# Joseph's method, on the fly.
PARALLELPROJ = """projector pair type := Parallelproj
Projector Pair Using Parallelproj Parameters :=
End Projector Pair Using Parallelproj Parameters :="""


def camera(blur, mu_map):
    """SPECT's projectors. `blur` is as --collimator, in mm."""
    return MATRIX.format(f"""SPECT UB
Projection Matrix By Bin SPECT UB Parameters :=
maximum number of sigmas := 3
psf type := 3D
collimator sigma 0(cm) := {blur[0] / 10}
collimator slope := {blur[1]}
attenuation type := Simple
attenuation map := {mu_map}
mask type := No
keep all views in cache := 1
End Projection Matrix By Bin SPECT UB Parameters :=""")


def is_installed():
    return shutil.which("OSMAPOSL") is not None


def osem(data, start, projectors, subsets, iterations):
    """The name of the image, and the seconds of the whole command."""
    program, steps = Path(shutil.which("OSMAPOSL")).resolve(), subsets * iterations
    text = OSEM.format(data=data, start=start, projectors=projectors, subsets=subsets, steps=steps)
    Path("stir.par").write_text(text)
    env = dict(os.environ)
    for folder in program.parent.parent.glob("share/STIR*/config"):
        env.setdefault("STIR_CONFIG_DIR", str(folder))

    def run():
        done = subprocess.run(
            [program, "stir.par"], env=env, capture_output=True, text=True, check=False
        )
        if done.returncode:
            raise RuntimeError(f"STIR failed: {done.stdout[-2000:]}{done.stderr[-2000:]}")

    return f"stir_{steps}.hv", seconds(run)
