"""Predicts how much faster whole commands would be on many cores, from runs on this machine.

critical_path.c says how. The figure is the computing of a run on one thread, over the longest chain
of computing in a run on many.
"""

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from measure import CUBE, ROOT, program, row, table
from part_frames import transmission, write_scan

MANY = 32


def cone(size):
    scan = {"geometry": "cone", "image": size, "bins": size, "rows": size, "bin_width": 2}
    return scan | {"source_origin": 2 * size, "source_detector": 4 * size}


def save_ball(name, views, size):
    """The chords of a ball in the middle of a cone() scan, which all views see alike."""
    z, u = np.ogrid[:size, :size]
    squares = 4 * ((z - (size - 1) / 2) ** 2 + (u - (size - 1) / 2) ** 2)
    distances = (2 * size) ** 2 * squares / (squares + (4 * size) ** 2)
    chords = 0.02 * np.sqrt(((0.4 * size) ** 2 - distances).clip(0))
    np.save(name, np.broadcast_to(chords.astype(np.float32), (views, size, size)))
    return name


def save_counts(name, shape):
    np.save(name, np.random.default_rng(0).poisson(5, shape).astype(np.float32))
    return name


def stored(name, *recipe, **scan):
    program("sysmat-gen", *recipe, output=name, **scan)
    return name


def frames(algorithm, is_compressed=False):
    if not Path("frames.h5").exists():
        write_scan("frames.h5", transmission(901, 192, 1024))
    if is_compressed:
        with h5py.File("frames.h5") as plain, h5py.File("packed.h5", "w") as packed:
            for name, array in plain["exchange"].items():
                chunks = (1, 16, 1024) if array.ndim == 3 else None
                packed.create_dataset(f"exchange/{name}", data=array, chunks=chunks, compression=1)
    data = "packed.h5" if is_compressed else "frames.h5"
    return {"data": data, "algorithm": algorithm, "output": "volume.tif"}


def fdk():
    return cone(320) | {"data": save_ball("fdk.npy", 360, 320), "algorithm": "fdk"}


def stored_osem():
    flags = {"matrix": stored("cores.smx", **CUBE), "data": save_counts("slice.npy", (512, 512))}
    return flags | {"algorithm": "osem", "subsets": 16, "iterations": 60}


def footprint():
    flags = cone(160) | {"model": "footprint", "data": save_ball("sart.npy", 180, 160)}
    return flags | {"algorithm": "sart", "subsets": 36, "iterations": 3}


def discovery():
    matrix = stored("ste.smx", ROOT / "matrices/ge-discovery-ste.ini")
    flags = {"matrix": matrix, "data": save_counts("ste.npy", (553, 280, 329))}
    return flags | {"algorithm": "osem", "subsets": 14, "iterations": 4}


def events(model):
    random, count = np.random.default_rng(0), 2_000_000
    middles, turn = random.uniform(-20, 20, (count, 3)), random.uniform(0, 2 * np.pi, count)
    half = 60 * np.stack([np.cos(turn), np.sin(turn), random.uniform(-0.4, 0.4, count)], 1)
    np.save("events.npy", np.hstack([middles - half, middles + half]).astype(np.float32))
    flags = {"matrix": ROOT / "matrices/small-animal.ini", "model": model, "events": "events.npy"}
    return flags | {"sensitivity": 1, "algorithm": "osem", "subsets": 4, "iterations": 3}


def time_bins():
    scan = {"geometry": "pet", "rings": 16, "detectors": 256, "ring_radius": 200, "ring_pitch": 4}
    scan |= {"bins": 129, "image": "96x96x31", "pixel": "3x3x2"}
    scan |= {"tof_bins": 9, "tof_bin_width": 40, "tof_fwhm": 60}
    data = save_counts("timed.npy", (9, 256, 128, 129))
    flags = {"matrix": stored("timed.smx", **scan), "data": data}
    return flags | {"algorithm": "osem", "subsets": 8, "iterations": 4}


def spect():
    _, y, x = np.indices((64, 128, 128)) - 63.5
    np.save("mu.npy", np.float32(0.015) * (np.hypot(x / 45, y / 30) < 1))
    flags = {"geometry": "spect", "image": "128x128x64", "pixel": 3.32, "orbit_radius": 250}
    flags |= {"views": 120, "bins": 128, "collimator": "1.466,0.0163", "mu_map": "mu.npy"}
    flags |= {"data": save_counts("spect.npy", (120, 64, 128))}
    return flags | {"algorithm": "osem", "subsets": 10, "iterations": 8}


def solving(make_flags, *arguments):
    def make_command():
        flags = {"output": "x.npy", "backend": "cpu"} | make_flags(*arguments)
        return ["sysmat-solve", *as_words(flags)]

    return make_command


def generating(*words, **flags):
    return lambda: ["sysmat-gen", *map(str, words), *as_words(flags), "--output=made.smx"]


def as_words(flags):
    return [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]


# Each makes its files, and returns its command.
CASES = {
    "`gridrec`, 901 frames of 192x1024, 16-bit HDF5 to TIFF": solving(frames, "gridrec"),
    "the same from gzip chunks": solving(frames, "gridrec", True),
    "the same by `fbp`": solving(frames, "fbp"),
    "`fdk`, 320³ from 360 views": solving(fdk),
    "stored 512³, OSEM with 16 subsets, 60 iterations": solving(stored_osem),
    "`footprint` cone, 160³, SART with 36 subsets of 5 views, 3 iterations": solving(footprint),
    "Discovery STE, OSEM with 14 subsets, 4 iterations": solving(discovery),
    "two million events onto 160³, Siddon, 4 subsets, 3 iterations": solving(events, "siddon"),
    "the same with a Gaussian tube": solving(events, "gaussian"),
    "9 time bins, 16 rings, OSEM with 8 subsets, 4 iterations": solving(time_bins),
    "SPECT 128x128x64, OSEM with 10 subsets, 8 iterations": solving(spect),
    "`sysmat-gen`, 512³": generating(**CUBE),
    "`sysmat-gen`, Discovery STE": generating(ROOT / "matrices/ge-discovery-ste.ini"),
}


@dataclass
class Trace:
    path: float
    work: float
    regions: list  # of each: its address, calls, serial seconds before it, work and path


def build_tracer():
    source, target = Path(__file__).with_name("critical_path.c"), Path("critical_path.so").resolve()
    flags = ["-O2", "-D_GNU_SOURCE", "-fopenmp", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, source, "-o", target], check=True)
    return target


def trace(tracer, command, threads):
    env = os.environ | {"LD_PRELOAD": str(tracer), "OMP_WAIT_POLICY": "passive"}
    words = [ROOT / "build/bin" / command[0], *command[1:], f"--threads={threads}", "--quiet"]
    said = subprocess.run(words, env=env, check=True, capture_output=True, text=True).stderr
    lines = [line.split() for line in said.splitlines() if line.strip()]
    totals = {line[0]: float(line[1]) for line in lines if line[0] in ("path", "work")}
    regions = [(line[1], *map(float, line[2:])) for line in lines if line[0] == "region"]
    # The threads that read and write beside the solver have no cores of their own.
    path = max(totals["path"], totals["work"] / threads)
    return Trace(path, totals["work"], regions)


def name_of(command, address):
    """The function that holds a parallel region."""
    if address == "0":
        return "the exit"
    words = ["addr2line", "-fe", ROOT / "build/bin" / command[0], address]
    return "`" + subprocess.check_output(words, text=True).split()[0].split(".")[0] + "`"


def greatest_loss(command, many):
    """Where cores idle most: in serial work, or in a region whose tasks are few or uneven."""
    losses = []
    for address, _, serial, work, path in many.regions:
        losses += [
            (serial, "serial work before", address),
            (path - work / MANY, "waiting in", address),
        ]
    seconds, kind, address = max(losses)
    return f"{seconds / many.path:.0%} is {kind} {name_of(command, address)}"


def run(_bench):
    tracer = build_tracer()
    table(
        f"Whole commands on {MANY} cores, predicted as a best case",
        "command",
        "s on 1 thread",
        "predicted speed-up",
        "of the predicted time",
    )
    for name, make_command in CASES.items():
        command = make_command()
        one, many = trace(tracer, command, 1), trace(tracer, command, MANY)
        row(name, one.work, one.work / many.path, greatest_loss(command, many))
