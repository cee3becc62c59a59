"""Measures the parts of the cost model in docs/mpi.md, and prints what the model makes of them.

A node is taken to be this machine with one rank, and the cluster's storage to serve each node as
fast as this folder does. SYSMAT_STORAGE_RATE caps all nodes together, in bytes a second.
"""

import json
import math
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from measure import METER, ROOT, THREADS, program, row, seconds, table

SLAB = 16
NODES = [1, 2, 4, 8, 16, 32, 64]
METHODS = {"gridrec": {"algorithm": "gridrec"}, "fbp": {"algorithm": "fbp"}}
MPIRUN = ["mpirun", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none", "-n", "2"]


@dataclass
class Slab:
    """Seconds for one slab, and its bytes."""

    read: float
    solve: float
    write: float
    data_bytes: int
    image_bytes: int


def predict(slices, nodes, slab, start, exchange, storage_rate):
    slabs = math.ceil(slices / SLAB)
    working = min(nodes, slabs)
    read = max(slab.read, working * slab.data_bytes / storage_rate)
    write = max(slab.write, working * slab.image_bytes / storage_rate)
    each_round = max(slab.solve, read) + write + exchange * (nodes - 1)
    return start + read + math.ceil(slabs / nodes) * each_round


def make_scan(size, views, slices):
    recipe = f"geometry = parallel\nimage = {size}\nviews = {views}\nbins = {size}\n"
    Path("cluster.ini").write_text(recipe)
    data = np.lib.format.open_memmap("cluster.npy", "w+", np.float32, (views, slices, size))
    data[:] = np.sqrt(np.maximum(0.5 - np.linspace(-1, 1, size) ** 2, 0))
    data.flush()
    return {"matrix": "cluster.ini", "data": "cluster.npy", "output": "x.raw", "backend": "cpu"}


def on_two_ranks(options):
    """The greater peak memory of the two, in MB."""
    flags = [f"--{name}={value}" for name, value in options.items()]
    solve = [ROOT / "build/bin/sysmat-solve", *flags, "--quiet"]
    command = [*MPIRUN, sys.executable, "-S", "-c", METER, *solve]
    said = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    return max(int(line) for line in said.splitlines() if line.isdigit()) / 1e3


def read_cold(views, size):
    """One slab's rows of each view, from the disk."""
    with Path("cluster.npy").open("rb", buffering=0) as file:
        total = os.fstat(file.fileno()).st_size
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        for view in range(views):
            os.pread(file.fileno(), 4 * SLAB * size, view * (total // views))


def write_through(content):
    with Path("x.raw").open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def measure_slabs(size):
    """A slab's solving is what the report of a run of one slab gives."""
    views = 3 * size // 4
    options = make_scan(size, views, 2 * SLAB) | {"slab": SLAB}
    image = np.ones((SLAB, size, size), np.float32).tobytes()
    read = seconds(lambda: read_cold(views, size), 3)
    write = seconds(lambda: write_through(image), 3)

    for name, method in METHODS.items():
        program("sysmat-solve", **options | method, slices=f"0:{SLAB}", report="slab.json")
        solve = json.loads(Path("slab.json").read_text())["solve_seconds"]
        yield name, Slab(read, solve, write, 4 * SLAB * views * size, len(image))


def measure_ranks(rounds=200):
    """The seconds of starting, and of a round whose slabs cost next to nothing."""
    options = make_scan(8, 8, 2 * rounds + 2) | {"algorithm": "fbp", "slab": 1}
    start = seconds(lambda: on_two_ranks(options | {"slices": "0:2"}), 3)
    return start, max(seconds(lambda: on_two_ranks(options), 3) - start, 0) / rounds


def print_memory(counts=(750, 3000)):
    table("Peak MB of a rank, of two: slices of 256² from 256 views", "method", *map(str, counts))
    options = make_scan(256, 256, max(counts))
    for method in ({"algorithm": "gridrec"}, {"algorithm": "mlem", "iterations": 1}):
        peaks = [on_two_ranks(options | method | {"slices": f"0:{count}"}) for count in counts]
        row(method["algorithm"], *peaks)


def run(_bench, sizes=(2048, 4096)):
    if not shutil.which("mpirun"):
        print("\nThe cluster's cost model is skipped, as there is no mpirun.")
        return
    start, exchange = measure_ranks()
    slabs = {(size, name): slab for size in sizes for name, slab in measure_slabs(size)}
    title = f"Measured seconds, for slabs of {SLAB} slices on {THREADS} threads"
    table(title, "volume", "method", "start", "read", "solve", "write", "exchange")
    for (size, name), slab in slabs.items():
        row(f"{size}³", name, start, slab.read, slab.solve, slab.write, exchange)
    table("Predicted seconds, by nodes", "volume", "method", *map(str, NODES))
    rate = float(os.environ.get("SYSMAT_STORAGE_RATE", "inf"))
    for (size, name), slab in slabs.items():
        row(f"{size}³", name, *(predict(size, n, slab, start, exchange, rate) for n in NODES))
    print_memory()
