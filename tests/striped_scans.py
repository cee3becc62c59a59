"""Seeded scans of discs and dense rods, with and without the stripes that make rings."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

KINDS = ["rods", "centred", "centred tube", "many discs", "centred rod", "large discs"]


@dataclass
class StripedScan:
    geometry: dict
    truth: np.ndarray
    clean: np.ndarray
    striped: np.ndarray

    def error(self, image):
        size = len(self.truth)
        y, x = np.mgrid[:size, :size] - (size - 1) / 2
        return np.sqrt(np.mean((image - self.truth)[np.hypot(y, x) < size / 2 - 10] ** 2))


def draw_discs(rng, kind, half):
    """Each as x, y, radius and attenuation."""
    middle = (0, 0) if "centred" in kind else rng.uniform(-0.08, 0.08, 2) * half
    discs = [(*middle, 0.8 * half, 0.6 / half)]
    if kind == "centred tube":
        discs.append((0, 0, 0.8 * half - rng.uniform(3, 20), -0.5 / half))
    if kind == "centred rod":
        discs.append((0, 0, rng.uniform(3, 12), rng.uniform(3, 15) / half))
    count, radii, values = {
        "many discs": (40, (0.01, 0.08), (-0.5, 1)),
        "large discs": (6, (0.1, 0.25), (-0.3, 0.5)),
    }.get(kind, (2, (0.02, 0.05), (3, 15)))
    for _ in range(count):
        place = rng.uniform(0.05, 0.55) * half * np.exp(1j * rng.uniform(0, 7))
        discs.append(
            (place.real, place.imag, rng.uniform(*radii) * half, rng.uniform(*values) / half)
        )
    return discs


def draw_gains(rng, bins):
    """Fine stripes everywhere, a few strong ones, and wide ones."""
    gains = rng.normal(1, rng.uniform(0.003, 0.02), bins)
    gains[rng.integers(bins, size=bins // 15)] *= rng.normal(1, 0.05, bins // 15)
    wide = np.ones(bins)
    for first in rng.integers(10, bins - 30, rng.integers(1, 4)):
        wide[first : first + rng.integers(5, 22)] += rng.choice([-1, 1]) * rng.uniform(0.02, 0.1)
    return gains * (gaussian_filter1d(wide, 1.5) if rng.random() < 0.3 else wide)


def project_discs(discs, angles, bins, center):
    """The line integrals, averaged over each bin, and the true image."""
    edges = np.arange(bins + 1) - 0.5 - center
    down, right = (np.mgrid[: 2 * bins, : 2 * bins] - (2 * bins - 1) / 2) / 2
    lines, fine = 0, 0
    for x, y, radius, value in discs:
        t = np.clip(edges - x * np.cos(angles) - y * np.sin(angles), -radius, radius)
        areas = t * np.sqrt((radius**2 - t**2).clip(0)) + radius**2 * np.arcsin(t / radius)
        lines = lines + value * np.diff(areas)
        fine = fine + value * (np.hypot(right - x, down + y) < radius)
    return lines, fine.reshape(bins, 2, bins, 2).mean((1, 3))


def nearly_centred_scan(seed, bins):
    """A bar or tube with no stripes, whose rim hardly moves: its geometry, truth and lines."""
    rng = np.random.default_rng(seed)
    turn, center = int(rng.choice([180, 360])), (bins - 1) / 2 + rng.uniform(-2, 2)
    middle = rng.uniform(0, 3) * np.exp(1j * rng.uniform(0, 7))
    radius = min(rng.uniform(0.15, 0.45) * bins, bins / 2 - 3 - abs(middle))
    value, bore = rng.uniform(0.25, 1) / radius, middle + rng.choice([0, 0.1, 0.5j]) * radius
    hollow = rng.uniform(0.1, 0.95) * (radius - abs(bore - middle))
    discs = [(middle.real, middle.imag, radius, value), (bore.real, bore.imag, hollow, -value)]
    lines, truth = project_discs(
        discs, np.radians(np.arange(120) * turn / 120)[:, None], bins, center
    )
    beam = rng.choice([1e4, 1e6])
    geometry = {"geometry": "parallel", "image": bins, "range": turn, "center": center}
    return geometry, truth, -np.log(rng.poisson(beam * np.exp(-lines)) / beam)


def striped_scan(seed):
    rng = np.random.default_rng(seed)
    bins, views = int(rng.choice([200, 256, 300])), int(rng.choice([180, 360]))
    turn, center = int(rng.choice([180, 360])), (bins - 1) / 2 + rng.choice([0, rng.uniform(-8, 8)])
    angles = np.radians(np.arange(views) * turn / views)[:, None]
    discs = draw_discs(rng, KINDS[seed % len(KINDS)], bins / 2)
    lines, truth = project_discs(discs, angles, bins, center)

    beam = rng.choice([1e4, 1e5, 1e7])
    clean = rng.poisson(beam * np.exp(-lines)).clip(1) / beam
    striped = rng.poisson(beam * np.exp(-lines) * draw_gains(rng, bins)).clip(1) / beam
    for first in rng.integers(10, bins - 10, rng.integers(1, 4)):
        striped[:, first : first + rng.integers(1, 4)] = rng.choice([0.02, 0.5, 1])
    geometry = {"geometry": "parallel", "image": bins, "bins": bins, "views": views}
    geometry |= {"range": turn, "center": center}
    return StripedScan(geometry, truth, -np.log(clean), -np.log(striped))
