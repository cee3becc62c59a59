"""The default threads against one, on a machine whose cores are all busy, and on a quiet one."""

import os
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
from measure import ROOT, program, row, seconds, table

SIZE = 256
# Many subsets make short parallel regions, where waiting counts most.
METHOD = {"algorithm": "osem", "subsets": 16, "iterations": 100, "backend": "cpu"}
PYTHON = """
import sys, numpy, sysmat
threads = {"threads": int(sys.argv[1])} if sys.argv[1:] else {}
sysmat.solve(sysmat.load("busy.smx"), numpy.load("busy.npy"), **%r, **threads)
"""


@contextmanager
def busy_cores():
    spin = [sys.executable, "-S", "-c", "while True: pass"]
    others = [subprocess.Popen(spin) for _ in os.sched_getaffinity(0)]
    try:
        yield
    finally:
        for other in others:
            other.kill()
            other.wait()


def from_shell(threads):
    flags = [f"--{name}={value}" for name, value in METHOD.items()]
    flags += ["--matrix=busy.smx", "--data=busy.npy", "--output=x.raw", "--quiet"]
    return [ROOT / "build/bin/sysmat-solve", *flags, *([f"--threads={threads}"] if threads else [])]


def from_python(threads):
    return [sys.executable, "-c", PYTHON % METHOD, *([str(threads)] if threads else [])]


def run_alone(command, **variables):
    """With none of OpenMP's variables but those given."""
    env = {name: value for name, value in os.environ.items() if "OMP_" not in name}
    env |= {"PYTHONPATH": str(ROOT / "bindings/python"), **variables}
    return seconds(lambda: subprocess.run(command, env=env, check=True, capture_output=True))


def ratios(command, repeats):
    """Over one thread: the default, and the default with OpenMP's own long spin."""
    found = []
    for _ in range(repeats):
        one = run_alone(command(1))
        brief, long = run_alone(command(None)), run_alone(command(None), GOMP_SPINCOUNT="300000")
        found.append((brief / one, long / one))
    return map(float, np.median(found, axis=0))


def run(_bench, repeats=5):
    program("sysmat-gen", geometry="parallel", image=SIZE, views=SIZE, bins=SIZE, output="busy.smx")
    np.save("busy.npy", np.ones((SIZE, SIZE), np.float32))
    table(
        f"A shared machine: time of the default threads over one thread's, OSEM at {SIZE}²",
        "from",
        "cores",
        "default",
        "with OpenMP's long spin",
    )
    for name, command in [("the shell", from_shell), ("Python", from_python)]:
        row(name, "quiet", *ratios(command, repeats))
        with busy_cores():
            row(name, "busy", *ratios(command, repeats))
