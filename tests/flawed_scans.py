"""Random scans with flaws that need a flag, and random time series.

They are families of random_scans.py, with seeds of their own. The command is told which flaws to
look for, and never their size.
"""

import numpy as np
import scipy.ndimage
from random_scans import LONG, Ellipsoid, Setup, choose, image_error
from scanner_files import Scan, write_scan
from timed_scans import TimedScan

BEAM = 3e4


def write(rng, folder, seen, angles, setup):
    """Returns the flags that the file needs. `seen` is the transmission."""
    frames = rng.poisson(BEAM * seen).clip(0, 65535).astype("u2")
    flats = rng.poisson(BEAM, (8, *seen.shape[1:])).astype("u2")
    scan = Scan(frames, angles, setup.geometry, flats=flats, darks=0 * flats)
    if setup.geometry != "parallel":
        scan.bin_width, scan.source_origin, scan.source_detector = 2, setup.source, 2 * setup.source
    return write_scan(folder, str(rng.choice(["nxtomo", "data exchange"])), scan)


def draw_casting(rng, reach, rows):
    """A lopsided piece of one material, with pores."""
    x, y = rng.uniform(-0.1, 0.1, 2) * reach
    narrow = rng.uniform(0.65, 0.8) * reach
    parts = [Ellipsoid((x, y, 0), (0.85 * reach, narrow, LONG), 1, rng.uniform(0, np.pi))]
    for towards in rng.uniform(0, 7) + np.array([0, 1.2, 2.5, 4.4]):
        far, size = rng.uniform(0.45, 0.65) * narrow, rng.uniform(0.1, 0.17) * narrow
        middle = (
            x + far * np.cos(towards),
            y + far * np.sin(towards),
            rng.uniform(-0.3, 0.3) * rows,
        )
        parts.append(Ellipsoid(middle, (size, size, size), -1))
    return parts


class Corrections:
    """Two or three of: a hardening beam, drift, stripes, a rolled detector, phase contrast."""

    def __init__(self, seed, folder):
        rng = np.random.default_rng([32, seed])
        kind = choose(rng, parallel=2, fan=1, cone=2)
        bins, rows = int(rng.integers(72, 97)), 24 if kind == "cone" else 4
        possible = ["hardening", "drift", "stripes", "roll" if kind == "cone" else "phase"]
        flaws = [str(flaw) for flaw in rng.choice(possible, rng.integers(2, 4), replace=False)]
        angles = np.linspace(0, 360, rng.integers(130, 170), endpoint=False) + rng.uniform(0, 360)
        source = np.inf if kind == "parallel" else bins * rng.uniform(3, 6)
        center = (bins - 1) / 2 + rng.uniform(-3, 3)
        self.setup = setup = Setup(kind, angles, bins, rows, center, source)
        setup.roll = rng.choice([-1, 1]) * rng.uniform(1, 3) * ("roll" in flaws)
        setup.parts = draw_casting(rng, 0.85 * setup.radius(min), rows)
        lines = setup.integrals()
        self.scale = rng.uniform(0.8, 1.5) / lines.max()
        seen, flags = np.exp(-self.scale * lines), {}
        if "hardening" in flaws:
            seen, flags["beam_hardening"] = (seen**0.5 + seen + seen**3) / 3, "auto"
        if "phase" in flaws:
            # The transport of intensity, which Paganin's filter undoes.
            flags["paganin"] = rng.uniform(5, 20)
            bends = scipy.ndimage.laplace(seen, mode="nearest")
            bends -= scipy.ndimage.correlate1d(seen, [1, -2, 1], 0, mode="nearest")
            seen = seen - flags["paganin"] / (2 * np.pi) ** 2 * bends
        if "drift" in flaws:
            swing = np.sin(np.radians(angles) * rng.uniform(1, 3))
            beam = np.linspace(1, rng.uniform(0.7, 0.9), len(angles)) + 0.04 * swing
            seen, flags["drift"] = seen * beam[:, None, None], True
        if "stripes" in flaws:
            gains = rng.normal(1, 0.01, bins)
            gains[rng.integers(8, bins - 8, 4)] *= rng.uniform(0.9, 1.1, 4)
            seen, flags["destripe"] = seen * gains, True
        if "roll" in flaws:
            flags["detector_roll"] = "auto"
        self.flags = write(rng, folder, seen, angles, setup) | flags
        self.traits, self.most_error = {"kind": kind, "flaws": flaws}, 0.04

    def error(self, image):
        # A hardening beam has no one attenuation, so only the image's shape is judged.
        if "hardening" in self.traits["flaws"]:
            image = image / np.median(image[image > np.quantile(image, 0.9) / 2])
        return image_error(self.setup, image)


class Series:
    """Volumes whose rotation starts again, goes on, or is interlaced."""

    def __init__(self, seed, folder):
        rng = np.random.default_rng([33, seed])
        kind, way = choose(rng, parallel=2, fan=1, cone=1), choose(rng, again=1, on=2, interlaced=1)
        volumes, views = int(rng.integers(2, 5)), int(rng.integers(60, 90))
        arc = rng.choice([180, 360]) if kind == "parallel" else rng.choice([215, 360])
        turn = {"again": 0, "on": arc, "interlaced": arc + arc / views / volumes}[way]
        angles = np.arange(views) * arc / views + turn * np.arange(volumes)[:, None]
        angles = rng.choice([1, -1]) * angles + rng.uniform(0, 360)
        rows = 12 if kind == "cone" else 3
        self.scan = TimedScan(angles, kind, rows, center=23.5 + rng.uniform(-2, 2))
        stored = angles.ravel() % 360 if rng.uniform() < 0.4 else angles.ravel()
        self.flags = write(rng, folder, np.exp(-self.scan.views), stored, self.scan.setups[0])
        self.flags["views_per_volume"] = views
        self.traits = {"kind": kind, "way": way, "arc": arc}
        self.scale, self.most_error = 1, 0.06

    def error(self, series):
        return self.scan.error(series)


FAMILIES = {"corrections": Corrections, "series": Series}
