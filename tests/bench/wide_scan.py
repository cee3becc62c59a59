"""A wide parallel-beam scan of large and small discs, from closed forms, with Poisson noise."""

import h5py
import numpy as np

WHITE = 20000


def discs_of(slice_, rng_seed=0):
    """Rows of (x, y, radius, value), in half widths of the detector."""
    rng = np.random.default_rng(rng_seed)
    rows = [(0.03, -0.02, 0.85, 1.0), (0.03, -0.02, 0.8, -0.4), (0.3, 0.2, 0.2, 0.5)]
    for _ in range(60):
        angle, distance = rng.uniform(0, 2 * np.pi), 0.7 * np.sqrt(rng.uniform())
        radius = rng.uniform(0.004, 0.04) * (1 + 0.01 * slice_)
        value = rng.choice([-0.25, 0.1, 0.6])
        rows.append((distance * np.cos(angle), distance * np.sin(angle), radius, value))
    return rows


def line_integrals(views, bins, center, slice_=0, seed=0):
    angles = np.pi * np.arange(views)[:, None] / views
    lines = np.zeros((views, bins), np.float32)
    rows = np.arange(views)[:, None]
    for x, y, radius, value in discs_of(slice_, seed):
        middle, reach = (
            center + (x * np.cos(angles) + y * np.sin(angles)) * bins / 2,
            radius * bins / 2,
        )
        near = np.clip(np.floor(middle - reach) + np.arange(int(2 * reach) + 3), 0, bins - 1)
        # The area of the disc below each edge of a bin.
        edges = [np.clip((near + side - middle) / reach, -1, 1) for side in (-0.5, 0.5)]
        low, high = (u * np.sqrt(1 - u * u) + np.arcsin(u) for u in edges)
        lines[rows, near.astype(int)] += value * (high - low) * reach**2 * 2 / bins
    return lines


def write_scan(path, size, views, slices, white=WHITE, seed=0):
    """A Data Exchange file of 16-bit frames. Returns the axis, which is off the middle."""
    rng, center = np.random.default_rng(seed), size / 2 + 6.3 * size / 2048
    kinds = [
        white * np.exp(-line_integrals(views, size, center, k, seed)) for k in range(min(slices, 2))
    ]
    frames = np.stack([rng.poisson(kinds[k % 2]).astype("u2") for k in range(slices)], 1)
    with h5py.File(path, "w") as file:
        file["exchange/data"] = frames
        file["exchange/data_white"] = np.full((2, slices, size), white, "u2")
        file["exchange/data_dark"] = np.zeros((2, slices, size), "u2")
        file["exchange/theta"] = 180 * np.arange(views) / views
    return center
