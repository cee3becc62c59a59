"""Runs and times programs, and prints tables."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
THREADS = int(os.environ["OMP_NUM_THREADS"])
CUBE = {"geometry": "parallel", "image": 512, "views": 512, "bins": 512}
DATA = Path(os.environ.get("SYSMAT_DATA", ROOT.parent / "shared/data"))
# Reports the peak memory of a command alone, and not of the large process that starts it.
METER = """import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(usage.ru_maxrss, file=sys.stderr)
sys.exit(status != 0)"""


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def program(*words, **options):
    for name, value in options.items():
        words += (f"--{name.replace('_', '-')}={value}",)
    command = [str(ROOT / "build/bin" / words[0]), *map(str, words[1:]), "--quiet"]
    return subprocess.run(
        [sys.executable, "-S", "-c", METER, *command], check=True, capture_output=True, text=True
    )


def megabytes(*words, **options):
    return int(program(*words, **options).stderr.split()[-1]) / 1e3


def info(source):
    return json.loads(program("sysmat", "info", source, json="yes").stdout)


def table(title, *columns):
    print(f"\n## {title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|", flush=True)


def row(*cells):
    print(
        "|",
        " | ".join(
            f"{c:.3g}"
            if isinstance(c, float) and c < 999
            else f"{c:.0f}"
            if isinstance(c, float)
            else str(c)
            for c in cells
        ),
        "|",
        flush=True,
    )
