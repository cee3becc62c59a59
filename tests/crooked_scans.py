"""Scans whose detector is rolled and off centre, drawn at random from closed forms with noise."""

from dataclasses import dataclass

import numpy as np
from random_scans import LONG, Ellipsoid


@dataclass
class CrookedScan:
    counts: np.ndarray
    flags: dict  # all but the axis, the central row and the roll
    center: float
    center_row: float
    roll: float


def draw_parts(rng, reach, height, is_long):
    """A lopsided body with balls and pores. A long one has rods, and is the same in all slices."""
    wide, narrow = reach * rng.uniform(0.8, 0.9), reach * rng.uniform(0.6, 0.8)
    tall = LONG if is_long or rng.uniform() < 0.5 else height * rng.uniform(0.7, 1.4)
    parts = [Ellipsoid((0.08 * reach, 0, 0), (wide, narrow, tall), 1, rng.uniform(0, np.pi))]
    for _ in range(4 if is_long else 14):
        size, far = reach * rng.uniform(0.08, 0.18), narrow * rng.uniform(0.3, 0.8)
        towards, z = rng.uniform(0, 2 * np.pi), height * rng.uniform(-0.7, 0.7)
        middle = (far * np.cos(towards), far * np.sin(towards), z)
        radii = (size, size, LONG if is_long else size)
        parts.append(Ellipsoid(middle, radii, rng.choice([-0.7, 1, 2])))
    return parts


def crooked_scan(seed, kind, span=360, is_long=False, views=120, size=(64, 96), row_shift=None):
    rng = np.random.default_rng([seed, 30])
    rows, bins = size
    center, roll = (bins - 1) / 2 + rng.uniform(-4, 4), rng.uniform(-2, 2) * rng.choice([0.2, 1])
    center_row, source = (rows - 1) / 2, np.inf
    if kind == "cone":
        shift = rng.uniform(-0.15, 0.15) * rows
        center_row += shift if row_shift is None else row_shift
        source = bins * rng.uniform(1.5, 3)
    parts = draw_parts(rng, 0.42 * bins, rows / 2, is_long)
    theta = np.radians(np.arange(views) * span / views)[:, None, None]
    c, s, turn = np.cos(theta), np.sin(theta), np.radians(roll)
    lines = 0
    for aside, above in (-3, -1), (-1, 3), (1, -3), (3, 1):
        across = np.arange(bins) + aside / 8 - center
        up = np.arange(rows)[:, None] + above / 8 - center_row
        u, v = across * np.cos(turn) - up * np.sin(turn), across * np.sin(turn) + up * np.cos(turn)
        length = np.sqrt(1 + (u**2 + v**2) / source**2)
        ray = ((u * c / source - s) / length, (u * s / source + c) / length, v / source / length)
        start, ray = [a.astype("f4") for a in (u * c, u * s, v)], [a.astype("f4") for a in ray]
        lines = lines + sum(part.integrals(start, ray) for part in parts) / 4
    flags = {"geometry": kind, "range": span, "white": 2e4}
    if kind == "cone":
        flags |= {"source_origin": source, "source_detector": 2 * source, "bin_width": 2}
    counts = rng.poisson(2e4 * np.exp(-2 / bins * lines)).astype("f4")
    return CrookedScan(counts, flags, center, center_row, roll)
