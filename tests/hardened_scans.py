"""Seeded scans of an upright, bored cylinder of one material, in a beam of several energies."""

from dataclasses import dataclass

import numpy as np
from reference import disc_sinogram

KINDS = ["parallel", "fan", "cone"]


@dataclass
class HardenedScan:
    flags: dict
    counts: np.ndarray
    body: tuple  # x, y and radius
    bores: list
    center: float

    def cupping(self, image):
        """The mean of a ring near the rim over that of the core, less 1."""
        image = image[len(image) // 2] if image.ndim == 3 else image
        down, right = np.indices(image.shape) - (len(image) - 1) / 2
        is_solid = np.all([np.hypot(right - x, down + y) > r + 3 for x, y, r in self.bores], 0)
        x, y, radius = self.body
        depth = radius - np.hypot(right - x, down + y)
        rim, core = is_solid & (depth > 3) & (depth < 7), is_solid & (depth > 0.6 * radius)
        return image[rim].mean() / image[core].mean() - 1


def hardened_scan(seed):
    rng = np.random.default_rng(seed)
    kind, is_centred = KINDS[seed % 3], seed % 6 >= 3
    bins, views = int(rng.integers(110, 170)), int(rng.integers(150, 260))
    radius = rng.uniform(0.28, 0.36) * bins
    body = (*((0, 0) if is_centred else rng.uniform(-0.06, 0.06, 2) * bins), radius)
    bores = [
        (body[0] + 0.6 * radius * np.cos(at), body[1] + 0.6 * radius * np.sin(at), 0.12 * radius)
        for at in ([] if is_centred else rng.uniform(0, 2) + np.array([0, 1.7]))
    ]
    center, turn = (bins - 1) / 2 + rng.uniform(-4, 4), 360 if kind != "parallel" else 180
    flags = {"geometry": kind, "range": turn, "image": bins, "pixel": 1, "bin_width": 1}
    fan = None
    if kind != "parallel":
        distance = rng.uniform(1.5, 4) * bins
        fan = (distance, 2 * distance, False)
        flags |= {"source_origin": fan[0], "source_detector": fan[1], "bin_width": 2}
    angles = np.arange(views) * turn / views
    chords = [
        disc_sinogram(angles, bins, center, disc, flags["bin_width"], fan)
        for disc in [body, *bores]
    ]
    lengths = (chords[0] - sum(chords[1:])) / (2 * radius)
    if kind == "cone":
        rises = 2 * (np.arange(9)[:, None] - 4) / np.hypot(fan[1], 2 * (np.arange(bins) - center))
        lengths = lengths[:, None] * np.hypot(1, rises)
        flags["image"] = f"{bins}x{bins}x3"

    # The attenuation across the whole body, and the share of the beam, of each energy.
    thicknesses = rng.uniform(0.8, 2.2) * np.array([1, rng.uniform(1.4, 2), rng.uniform(2.5, 5)])
    shares = rng.dirichlet([8, 8, 5])
    flags["white"] = beam = float(rng.choice([5e3, 5e4]))
    counts = rng.poisson(beam * np.exp(-lengths[..., None] * thicknesses) @ shares)
    return HardenedScan(flags, counts.astype("f4"), body, bores or [(bins, bins, 0)], center)
