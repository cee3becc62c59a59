"""A scan's frames on their way to a volume."""

import json
from pathlib import Path

import h5py
import numpy as np
from measure import program, row, seconds, table
from reference import deviation

SHAPE = 901, 64, 1024


def write_scan(name, seen):
    with h5py.File(name, "w") as file:
        file["exchange/data"] = (100 + 5e4 * seen).round().astype(np.uint16)
        file["exchange/data_white"] = np.full((10, *seen.shape[1:]), 50100, np.uint16)
        file["exchange/data_dark"] = np.full((10, *seen.shape[1:]), 100, np.uint16)
        file["exchange/theta"] = np.arange(len(seen)) * 180 / len(seen)


def transmission(views, rows, bins):
    """Of a ball off the axis, with noise and with uneven gains."""
    random = np.random.default_rng(0)
    turn, z, u = np.ogrid[0 : np.pi : views * 1j, -1 : 1 : rows * 1j, -1 : 1 : bins * 1j]
    chords = np.sqrt((0.3 - z**2 - (u - 0.2 * np.cos(turn)) ** 2).clip(0))
    gains = random.normal(0.9, 0.01, (rows, bins))
    return (np.exp(-chords) * gains + random.normal(0, 0.003, chords.shape)).astype(np.float32)


def beside_algotom():
    from algotom.prep.filtering import fresnel_filter
    from algotom.prep.removal import remove_stripe_based_sorting

    seen = transmission(200, 256, 256)
    np.save("seen.npy", seen)
    lines, results = -np.log(seen), {}
    theirs = {
        "destripe": lambda: np.stack(
            [remove_stripe_based_sorting(lines[:, at]) for at in range(256)], 1
        ),
        # It pads its window with the frames, which stretches it, unless they come padded.
        "paganin": lambda: [
            -np.log(fresnel_filter(frame, 150, 2, pad=0, apply_log=False))[64:-64, 64:-64]
            for frame in np.pad(seen, ((0, 0), (64, 64), (64, 64)), "edge")
        ],
    }
    for name, value in [("destripe", "yes"), ("paganin", 150)]:
        how = {name: value, "white": 1, "output": "ours.npy"}
        if name == "destripe":
            how["stripe_filter"] = "sorting"
        own = seconds(lambda how=how: program("sysmat", "convert", "seen.npy", **how), 3)
        spent = seconds(lambda name=name: results.update({name: theirs[name]()}))
        difference = deviation(np.load("ours.npy"), results[name])
        row(f"`--{name}`: times algotom's speed", spent / own)
        row(f"`--{name}`: the difference from its result", difference)


def run(bench):
    table("Frames", "case", "figure")
    seen = transmission(*SHAPE)
    write_scan("scan.h5", seen)
    how = {"algorithm": "gridrec", "center": 511.5, "backend": "cpu", "output": "volume.tif"}
    whole = seconds(lambda: program("sysmat-solve", data="scan.h5", **how), 3)
    row("`gridrec` from 16-bit HDF5 to TIFF, s", whole)
    program("sysmat-solve", data="scan.h5", report="report.json", **how)
    solving = json.loads(Path("report.json").read_text())["solve_seconds"]
    row("the rest of that command, over the reconstruction", (whole - solving) / solving)
    try:
        beside_algotom()
    except ImportError as error:
        print(f"algotom is not installed: {error}")
