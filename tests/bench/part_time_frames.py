"""Twenty time frames of list mode, beside one frame with all of their events."""

from pathlib import Path

import numpy as np
from measure import program, row, seconds, table

FRAMES, SECONDS = 20, 600
DETECTORS, RINGS, RADIUS, PITCH = 360, 24, 300.0, 5.0
SCANNER = {"geometry": "pet", "rings": RINGS, "detectors": DETECTORS, "ring_radius": RADIUS}
SCANNER |= {"ring_pitch": PITCH, "bins": 161, "merge": "sum"}
SCANNER |= {"image": "128x128x47", "pixel": "3x3x2.5"}


def write_events(path, count):
    """YRT-PET's records of time and two crystals, from a uniform body 24 cm wide."""
    rng = np.random.default_rng(1)
    distance = 120 * np.sqrt(rng.uniform(size=count)) * np.cos(rng.uniform(0, np.pi, count))
    angle, half = rng.uniform(0, 2 * np.pi, count), np.arccos(distance / RADIUS)
    detectors = np.rint((angle + np.array([[1], [-1]]) * half) * DETECTORS / 2 / np.pi) % DETECTORS
    crystals = rng.integers(RINGS, size=(2, count)) * DETECTORS + detectors
    times = np.linspace(0, 1000 * SECONDS, count, endpoint=False)
    np.c_[times, crystals.T].astype("u4").tofile(path)


def measure(count, folder=Path(), **options):
    path = folder / f"{count}.lmDat"
    if not path.exists():
        write_events(path, count)
    spent = []
    for frames in 1, FRAMES:
        edges = ",".join(map(str, np.linspace(0, SECONDS, frames + 1)))
        flags = SCANNER | options | {"events": path, "frames": edges, "output": "frames.nii"}
        spent.append(seconds(lambda flags=flags: program("sysmat-solve", **flags)))
    described = ", ".join(f"{name} {value}" for name, value in options.items())
    row(f"{count / 1e6:g} million", described, *spent, spent[1] / spent[0])


def begin():
    columns = ("one frame, s", f"{FRAMES} frames, s", "ratio")
    table("Time frames of list mode, on 128 x 128 x 47 voxels", "events", "flags", *columns)


def run(bench):
    begin()
    measure(8_000_000, iterations=3)
    measure(8_000_000, iterations=3, subsets=16)
    measure(8_000_000, iterations=3, model="distance")
    measure(1_000_000, iterations=3)
    measure(1_000_000, iterations=3, subsets=16)
