"""What the CUDA module's PTX does in an iteration, counted by the interpreter in tests/ptx on a
sample of each launch's blocks; and the lower bounds that follow for three cards."""

import json
import os
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
from measure import ROOT, info, program, row, table

TILE_KERNELS = ["project_tiles", "rule_for_tiles", "backproject_tiles", "gather_tiles"]
# What a block stores to shared memory between two barriers, if none of its threads idles.
TURN_BYTES = 128 * 4 * 32
CONE = {"geometry": "cone", "image": "128x128x192", "views": 64, "bins": 192, "rows": 240}
CONE |= {"source_origin": 1000, "source_detector": 1500, "bin_width": 1.5, "row_height": 1.5}


@dataclass
class Card:
    """From NVIDIA's data sheets and architecture papers, at the boost clock."""

    name: str
    multiprocessors: int
    hertz: float
    multiply_adds: int  # of a multiprocessor in a cycle, in which it also makes one pass
    bytes_a_second: float
    cache_bytes: float


CARDS = [
    Card("T4", 40, 1.59e9, 64, 320e9, 4 << 20),
    Card("A100 (40 GB)", 108, 1.41e9, 64, 1555e9, 40 << 20),
    Card("RTX 4090", 128, 2.52e9, 128, 1008e9, 72 << 20),
]


def module():
    return next(ROOT.glob("build/lib*/**/sysmat/cuda.so"), None)


def sampled(names, *words, blocks, double=(), **options):
    """Runs a program, and returns its launches of the named kernels. The others run as C."""
    Path("counts.jsonl").unlink(missing_ok=True)
    variables = {
        "SYSMAT_MODULE_PATH": str(ROOT / "build/tests/double"),
        "DOUBLE_MEMORY": str(16 << 30),
        "DOUBLE_PTX": str(module()),
        "DOUBLE_COUNTS": "counts.jsonl",
        "DOUBLE_SAMPLE": str(blocks),
        "DOUBLE_INTERPRET": ",".join(names),
    }
    with mock.patch.dict(os.environ, variables | dict(double)):
        program(*words, backend="cuda", output="out.raw", **options)
    launches = map(json.loads, Path("counts.jsonl").read_text().splitlines())
    return [launch for launch in launches if not launch["is_trial"]]


def totals(launches):
    sums = defaultdict(Counter)
    for launch in launches:
        sums[launch.pop("kernel")].update(launch)
    return sums


def iteration(matrix, blocks):
    """The counts of each kernel in an MLEM iteration, and the report."""
    # Under so large a background, the wrong sums of a sample are not taken for divergence.
    np.save("counts.npy", np.full(info(matrix)["rows"], 1e9, np.float32))
    np.save("start.npy", np.ones(info(matrix)["columns"], np.float32))
    how = {"data": "counts.npy", "additive": "counts.npy", "start": "start.npy"}
    how |= {"kernels": "lanes", "iterations": 1, "report": "report.json"}
    launches = sampled(TILE_KERNELS, "sysmat-solve", blocks=blocks, matrix=matrix, **how)
    report = json.loads(Path("report.json").read_text())
    # The iteration ends with the last gather. After it, a projection measures the fit.
    end = max(i for i, launch in enumerate(launches) if launch["kernel"] == "gather_tiles") + 1
    return totals(launches[end - report["iterations"][-1]["kernel_launches"] : end]), report


def bank_passes(counts):
    products = counts["project_tiles"] + counts["backproject_tiles"]
    return products["passes"] / products["fewest_passes"]


def count_tiles(name, counts):
    forward, rule, back, gather = (counts[kernel] for kernel in TILE_KERNELS)
    idle = 1 - back["looped_store_bytes"] / (TURN_BYTES * back["barriers"])
    row(f"{name}: passes of shared memory, over the fewest possible", bank_passes(counts))
    row(f"{name}: threads that idle at a turn of the backprojection, %", 100 * idle)
    row(f"{name}: barriers in a backprojection, millions", back["barriers"] / 1e6)
    for what, own, product in (("rule", rule, forward), ("gather", gather, back)):
        ratio = own["instructions"] / product["instructions"]
        row(f"{name}: instructions of the {what}, over those of its product", ratio)
    all_kernels = sum(counts.values(), Counter())
    row(f"{name}: warps' instructions in an iteration, millions", all_kernels["instructions"] / 1e6)


def count_cone():
    size = [int(length) for length in CONE["image"].split("x")]
    np.save("cone.npy", np.ones([CONE[axis] for axis in ("views", "rows", "bins")], np.float32))
    np.save("volume.npy", np.ones(size[::-1], np.float32))
    program("sysmat-gen", output="cone.smx", model="footprint", **CONE)
    for name, kernel, blocks, words in (
        ("FDK", "backproject_voxels", 100, ["sysmat-solve", "--algorithm=fdk", "--data=cone.npy"]),
        ("`footprint`, forward", "project_footprints", 4, ["sysmat", "project", "volume.npy"]),
        ("`footprint`, back", "backproject_footprints", 16, ["sysmat", "backproject", "cone.npy"]),
    ):
        counts = totals(sampled([kernel], *words, blocks=blocks, matrix="cone.smx"))[kernel]
        each = np.prod(size) * CONE["views"]
        row(f"{name}: instructions for a voxel and view", 32 * counts["instructions"] / each)
        row(f"{name}: sectors of global memory for a voxel and view", counts["sectors"] / each)


def count_threads_under_a_watchdog():
    """The mMR's events as Gaussian tubes, on a card like the RTX 4090."""
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 1 << 19)
    start = np.stack([328 * np.cos(angles), 328 * np.sin(angles), 0 * angles], axis=1)
    np.save("events.npy", np.hstack([start, -start]).astype(np.float32))
    card = {"DOUBLE_WATCHDOG": "2520000", "DOUBLE_MULTIPROCESSORS": "128"}
    how = {"scanner": "siemens-mmr", "model": "gaussian", "fwhm": 4, "image": "172x172x31"}
    how |= {"pixel": 2.086, "events": "events.npy", "algorithm": "mlem", "iterations": 1}
    np.save("sensitivity.npy", np.ones((31, 172, 172), np.float32))
    kernels = ["backproject_spatial", "add_band"]
    launches = sampled(
        kernels, "sysmat-solve", blocks=1, double=card, sensitivity="sensitivity.npy", **how
    )
    threads = [launch["threads"] for launch in launches if launch["kernel"] == kernels[0]]
    row("list mode: fewest threads in a launch under a watchdog", min(threads))


def bound(name, counts, report):
    """No resource can do its share of an iteration in less time, however well they overlap."""
    passes = sum(own["passes"] for own in counts.values())
    multiply_adds = report["iterations"][-1]["multiply_adds"]
    for card in CARDS:
        cycles = card.multiprocessors * card.hertz
        uncached = max(report["resident_bytes"] - card.cache_bytes, 0)  # read by each product
        seconds = {
            "shared memory": passes / cycles,
            "device memory": 2 * uncached / card.bytes_a_second,
            "arithmetic": multiply_adds / (cycles * card.multiply_adds),
        }
        row(name, card.name, *(1e3 * s for s in seconds.values()), max(seconds, key=seconds.get))


def run(matrices):
    """Each name has a matrix, and how many blocks of a launch to run. Returns their reports."""
    if not module() or not (ROOT / "build/tests/double/cuda.so").exists():
        print("\nThe counts of the PTX are skipped, as nvcc or the test double is absent.")
        return {}
    iterations = {name: iteration(*case) for name, case in matrices.items()}
    table("The PTX, by counts", "count", "value")
    for name, (counts, _) in iterations.items():
        count_tiles(name, counts)
    count_cone()
    count_threads_under_a_watchdog()
    print(f"\nbank passes: {max(bank_passes(counts) for counts, _ in iterations.values()):.2f}")
    resources = ("shared memory", "device memory", "arithmetic")
    table("Lower bounds on an MLEM iteration, in ms", "matrix", "card", *resources, "set by")
    for name, (counts, report) in iterations.items():
        bound(name, counts, report)
    return {name: report for name, (_, report) in iterations.items()}
