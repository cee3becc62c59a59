"""PET scans of bodies by the Monte Carlo of photon_transport.c, with scatter of every order."""

import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from conftest import BUILD

RADIUS, RINGS, DETECTORS, BINS, VOXEL, SIDE = 300, 16, 128, 91, 12, 36
LOW, HIGH, RESOLUTION = 425, 650, 0.12
GRID = {"image": f"{SIDE}x{SIDE}x{RINGS}", "pixel": f"{VOXEL}x{VOXEL}x{VOXEL}"}
SCANNER = {
    "geometry": "pet",
    "rings": RINGS,
    "detectors": DETECTORS,
    "ring_radius": RADIUS,
    "ring_pitch": VOXEL,
    "bins": BINS,
    **GRID,
}
ENERGY = {"energy_window": f"{LOW}:{HIGH}", "energy_resolution": RESOLUTION}
WATER = 0.0096


def ellipsoid(centre, radii, planes=RINGS):
    z, y, x = (
        (np.indices((planes, SIDE, SIDE)).T - [(planes - 1) / 2, *[(SIDE - 1) / 2] * 2]).T
    ) * VOXEL
    return sum(((v - c) / r) ** 2 for v, c, r in zip((x, -y, z), centre, radii, strict=True)) < 1


def body(name):
    """The activity and mu. The `long` body goes on beyond the scanner, and has more planes."""
    planes = 3 * RINGS if name == "long" else RINGS
    part = functools.partial(ellipsoid, planes=planes)
    if name == "head":
        inside = part((55, -40, 20), (75, 95, 90))
    elif name == "large":
        inside = part((0, 0, 0), (205, 150, np.inf))
    else:
        inside = part((10, -15, 0), (150, 110, np.inf))
    activity, mu = inside * 1.0, inside * WATER
    if name == "lungs":
        lungs = part((-60, 0, 40), (50, 70, 130)) | part((80, 0, 40), (50, 70, 130))
        activity[lungs], mu[lungs] = 0.2, 0.3 * WATER
        mu[part((10, -85, 0), (20, 20, np.inf))] = 1.6 * WATER
        activity[part((20, 20, 10), (35, 35, 35))] = 6
    if name == "bladder":
        activity[part((30, 35, -20), (30, 30, 30))] = 40
    if name == "edge":
        activity[part((-40, 0, 96), (80, 60, 36))] = 10
    return activity.astype(np.float32), mu.astype(np.float32)


def within_scanner(image):
    first = (len(image) - RINGS) // 2
    return image[first : first + RINGS]


@functools.cache
def transport(name, decays, seed=1):
    """Events as rows of two ends, the first path less the second, and the times scattered."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / file for file in ("activity", "mu", "events")]
        activity, mu = body(name)
        activity.tofile(paths[0])
        mu.tofile(paths[1])
        numbers = [
            *mu.shape[::-1],
            VOXEL,
            RADIUS,
            RINGS * VOXEL,
            LOW,
            HIGH,
            RESOLUTION,
            decays,
            seed,
        ]
        program = BUILD / "tests/photon_transport"
        subprocess.run([program, *paths[:2], *map(str, numbers), paths[2]], check=True)
        events = np.fromfile(paths[2], np.float32).reshape(-1, 8)
    # They come voxel by voxel.
    return np.random.default_rng(seed).permutation(events)


def event_table(events, tof_fwhm=None):
    table = np.zeros((len(events), 9 if tof_fwhm else 7), np.float32)
    table[:, :6], table[:, 6] = events[:, :6], 1
    if tof_fwhm:
        blur = np.random.default_rng(3).normal(0, tof_fwhm / 2.3548, len(events))
        table[:, 8] = events[:, 6] / 2 + blur
    return table


def ring_pairs():
    """Of each sinogram."""
    return np.array(
        [
            (first, first + difference)
            for difference in range(1 - RINGS, RINGS)
            for first in range(max(-difference, 0), min(RINGS - difference, RINGS))
        ]
    )


def normalization(name, decays):
    """The counts on each line for a line integral of 1, from its two crystals' solid angles."""
    area = 2 * np.pi * RADIUS / DETECTORS * VOXEL
    chords = 2 * RADIUS * np.cos((np.arange(BINS) - BINS // 2) * np.pi / DETECTORS)
    slant = 1 + (np.diff(ring_pairs())[:, :, None] * VOXEL / chords) ** 2
    density = decays / body(name)[0].sum() / VOXEL**3
    lines = density * area**2 / (2 * np.pi) / (2 * RADIUS * slant) ** 2
    return np.repeat(lines, DETECTORS // 2, axis=1).astype(np.float32)
