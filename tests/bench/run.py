"""Times sysmat beside its peers, and prints the tables of docs/performance.md.

    ./bootstrap bench [--threads N] [peers] [targets] [real] [scans] [growth] [readers] ...

Speed varies from second to second on a shared machine. So one product of the CSR baseline runs
after every iteration of ours, and a ratio is the median over those pairs.
"""

import argparse
import importlib
import os
import sys
import tempfile
import warnings
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PARTS = ["peers", "targets", "real", "scans", "growth", "readers", "gpu", "images", "optima"]
PARTS += [
    "frames",
    "decisions",
    "emission",
    "imported",
    "masked",
    "cores",
    "busy",
    "cluster",
    "algebra",
    "batches",
]
PARTS += ["fourier", "helix", "scatter", "time_frames", "arm", "stripes"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--threads", type=int, default=2)
parser.add_argument("parts", nargs="*", help=" ".join(PARTS))
arguments = parser.parse_args()
if set(arguments.parts) - set(PARTS):
    parser.error(f"the parts are {', '.join(PARTS)}")

# The libraries read these as they are imported.
os.environ["OMP_NUM_THREADS"] = str(arguments.threads)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["SYSMAT_LIBRARY"] = str(next(ROOT.glob("build/lib*/**/libsysmat.so")))
sys.path[1:1] = [str(ROOT / "bindings/python"), str(ROOT / "tests")]

# The timed data are random, and draw warnings for it.
warnings.simplefilter("ignore", importlib.import_module("sysmat").SysmatWarning)

(ROOT / "out").mkdir(exist_ok=True)
with tempfile.TemporaryDirectory(dir=ROOT / "out") as folder:
    os.chdir(folder)
    bench = importlib.import_module("baseline").Bench()
    for part in arguments.parts or PARTS:
        importlib.import_module(f"part_{part}").run(bench)
