"""The inputs that a release is frozen with. Scans are of balls, projected by closed forms."""

import cases
import numpy as np
import scanners
import scipy.io
from scanner_files import Scan, write_scan

# x, y, z and radius, as shares of the field's radius; and the value, per that radius.
BALLS = [(0.05, 0, 0, 0.6, 0.5), (0.3, 0.15, 0, 0.2, 0.8), (-0.2, 0.25, -0.05, 0.15, 1)]


def line_integrals(angles, rows, bins, center, source_origin=None):
    """[view, row, bin], in bins at the axis. The beam is parallel if it has no source."""
    turn = np.radians(angles)[:, None, None, None]
    x, y, z = np.eye(3)
    across, along = np.cos(turn) * x + np.sin(turn) * y, np.cos(turn) * y - np.sin(turn) * x
    row, column = np.indices((rows, bins))[..., None]
    points = (column - center) * across + (row - (rows - 1) / 2) * z
    rays = points + source_origin * along if source_origin else along
    rays = rays / np.linalg.norm(rays, axis=-1, keepdims=True)
    total, radius = 0, bins / 2
    for *place, size, value in BALLS:
        apart = radius * np.array(place) - points
        miss = (apart**2).sum(-1) - (apart * rays).sum(-1) ** 2
        total += 2 * value / radius * np.sqrt(np.maximum((size * radius) ** 2 - miss, 0))
    return total


def write_scans(sm):
    def write(name, container, lines, angles, **geometry):
        counts = np.rint(100 + 4000 * np.exp(-lines)).astype("u2")
        flats, darks = (np.full((2, *lines.shape[1:]), level, "u2") for level in (4100, 100))
        (sm.folder / name).mkdir()
        scan = Scan(counts, angles, flats=flats, darks=darks, **geometry)
        write_scan(sm.folder / name, container, scan)

    angles = 4.5 * np.arange(40)
    lines = line_integrals(angles, 4, 32, 16.25)
    containers = {"exchange": "data exchange", "nxtomo": "nxtomo", "folder": "tiff folder"}
    for name, container in (containers | {"npy": "npy"}).items():
        write(name, container, lines, angles, bin_width=0.5)
    sm.save("lines.npy", lines[:, 1].astype("f4"))
    sm.save("turned-lines.npy", lines[:, 1].T.astype("f4", order="C"))
    sm.save("counts.npy", np.rint(4000 * np.exp(-lines[:, 1])).astype("u2"))
    noise = np.random.default_rng(2)
    sm.save("noisy-counts.npy", noise.poisson(20000 * np.exp(-lines[:, :3])).astype("u2"))
    (sm.folder / "tilts").mkdir()
    tilts = np.rint(noise.normal(200 * lines[:, :3] + 5000, 1.5)) / 10
    write_scan(sm.folder / "tilts", "mrc", Scan(tilts, angles))
    sm.save("disc.npy", (np.hypot(*np.indices((32, 32)) - 15.5) < 14).astype("u1"))

    angles = 12.0 * np.arange(30)
    lines = line_integrals(angles, 16, 20, 9.5, source_origin=60)
    cone = {"geometry": "cone", "bin_width": 2, "source_origin": 60, "source_detector": 120}
    write("nikon", "nikon", lines, angles, **cone)
    write("cone", "nxtomo", lines, angles, **cone)


def write_emission(sm, rng):
    crystals = scanners.stack(scanners.faces(4, scanners.centred(4, 4), 11), scanners.centred(3, 4))
    sm.save("crystals.npy", crystals)
    sm.save("uneven-crystals.npy", np.c_[crystals, rng.uniform(0.5, 1.5, len(crystals))])
    sm.save("spect-mu.npy", rng.uniform(0, 0.03, (3, 5, 5)).astype("f4"))
    # Nearly opposite crystals, in three rings of 16.
    first = rng.integers(0, 16, 300)
    ids = np.c_[first, (first + rng.integers(7, 10, 300)) % 16] + 16 * rng.integers(0, 3, (300, 2))
    table = np.c_[np.arange(300), ids, rng.integers(-3, 4, 300)]
    names = ["time [ms]", "crystal1", "crystal2", "tof"]
    for name, count in ("pairs.csv", 3), ("timed-pairs.csv", 4):
        header = ",".join(names[:count])
        np.savetxt(sm.folder / name, table[:, :count], "%d", ",", header=header, comments="")


def write_inputs(sm):
    rng = np.random.default_rng(0)
    scipy.io.mmwrite(sm.folder / "imported.mtx", sm.matrix("imported.smx", **cases.FAN))
    sm.save("sinogram.npy", rng.uniform(2, 9, (8, 9)).astype("f4"))
    sm.save("stack.npy", rng.uniform(2, 9, (8, 2, 9)).astype("f4"))
    sm.save("events.npy", (6 * rng.normal(size=(40, 6))).astype("f4"))
    sm.save("tall.npy", rng.integers(2, 9, (8, 12, 9), "u1"))
    sm.save("tall-white.npy", rng.integers(20, 30, (2, 12, 9), "u1"))
    sm.save("long.npy", rng.integers(2, 4, (32, 70, 9), "u1"))
    sm.save("speck.npy", np.pad(np.ones((3, 3), "u1"), (60, 81)))
    sm.save("mu.npy", np.full((6, 6), 0.01, "f4"))
    write_scans(sm)
    write_emission(sm, rng)


def write_counts(sm):
    """Data for the stored matrices, which must have been made."""
    rng = np.random.default_rng(1)
    matrices = {"michelogram": "pet-csr-32", "time-bins": "time-bins", "spect": "spect-blurred"}
    for name, matrix in (matrices | {"helix": "footprint-helix"}).items():
        means = sm.project(np.ones_like(sm.phantom(matrix=f"{matrix}.smx")), f"{matrix}.smx")
        sm.save(f"{name}.npy", rng.poisson(means).astype("u1"))
    shape = sm.load("michelogram.npy").shape
    sm.save("michelogram-factors.npy", (rng.integers(4, 9, shape) / 8).astype("f4"))
    sm.save("in.npy", np.ones((5, 5, 5), "f4"))
    sm.run("sysmat", "project", "in.npy", matrix="pet-csr-32.smx", output="michelogram.hs")
