"""What it costs to settle a scan's open choices from its data."""

import h5py
import numpy as np
from measure import program, row, seconds, table

ROWS, BINS = 256, 2048


def write_scan(name, views, span):
    """A cylinder and a ball, with noise, after flats of another exposure."""
    random = np.random.default_rng(0)
    z, u = np.ogrid[-0.125 : 0.125 : ROWS * 1j, -1.02 : 0.98 : BINS * 1j]
    noise = random.normal(0, 100, (ROWS + views, BINS))
    angles = np.arange(views) * span / views
    with h5py.File(name, "w") as file:
        frames = file.create_dataset("exchange/data", (views, ROWS, BINS), np.uint16)
        for view, turn in enumerate(np.radians(angles)):
            body = np.sqrt((0.5 - (u - 0.1 * np.sin(turn)) ** 2).clip(0))
            ball = np.sqrt((0.01 - z**2 - (u - 0.4 * np.cos(turn)) ** 2).clip(0))
            frames[view] = 100 + 4e4 * np.exp(-2 * body - 4 * ball) + noise[view : view + ROWS]
        file["exchange/data_white"] = np.full((10, ROWS, BINS), 50100, np.uint16)
        file["exchange/data_dark"] = np.full((10, ROWS, BINS), 100, np.uint16)
        file["exchange/theta"] = angles


def run(bench):
    """A dry run with --center auto reads and tries what a solve does for its choices, and stops."""
    table("Choices, on 2048² x 256", "scan", "`gridrec`, s", "choosing, s", "share")
    for views, span in (1500, 180), (1500, 360):
        write_scan("scan.h5", views, span)
        how = {"data": "scan.h5", "algorithm": "gridrec", "output": "volume.raw"}
        whole = seconds(lambda how=how: program("sysmat-solve", **how))
        dry = {"template": "scan.h5", "center": "auto", "dry_run": "yes"}
        choosing = seconds(lambda dry=dry: program("sysmat-gen", **dry), 3)
        row(f"{views} views over {span}°", whole, choosing, choosing / whole)
