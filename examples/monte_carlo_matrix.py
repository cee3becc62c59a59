"""Simulates a PET ring's matrix in four runs, over a round mask, and a scan to go with it.

Leaves run1.npz to run4.npz, mask.npy, counts.npy and truth.npy. docs/tutorial-matlab.md uses them.
"""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

SIDE, CRYSTALS, RADIUS = 48, 128, 40.0
RUNS, DECAYS = 4, 300  # in each pixel, in each run
LINES = CRYSTALS * (CRYSTALS - 1) // 2

rng = np.random.default_rng(1)
y, x = np.mgrid[:SIDE, :SIDE] - (SIDE - 1) / 2
mask = np.hypot(x, y) < SIDE / 2


def detect(pixels: NDArray[np.int64]) -> NDArray[np.int64]:
    """The pair of crystals that sees a decay in each of these pixels of the mask."""
    count = len(pixels)
    place = (x + 1j * y)[mask][pixels] + rng.uniform(-0.5, 0.5, (count, 2)) @ [1, 1j]
    heading = rng.uniform(0, np.pi, count)
    miss = np.arcsin((place * np.exp(-1j * heading)).imag / RADIUS)
    ends = np.array([heading + miss, heading + np.pi - miss]) / (2 * np.pi) * CRYSTALS
    low, high = np.sort(np.round(ends).astype(np.int64) % CRYSTALS, axis=0)
    lines: NDArray[np.int64] = high * (high - 1) // 2 + low
    return lines


columns = np.arange(mask.sum())
for run in range(1, RUNS + 1):
    pixels = np.repeat(columns, DECAYS)
    shares = np.full(len(pixels), 1 / (RUNS * DECAYS))
    part = scipy.sparse.csr_matrix((shares, (detect(pixels), pixels)), (LINES, len(columns)))
    scipy.sparse.save_npz(f"run{run}.npz", part)

truth = 300.0 * (np.hypot(x, 1.2 * y) < 20)
for centre, radius, level in (-9 - 4j, 5, 0), (8 - 5j, 4, 900), (2 + 9j, 2.5, 900):
    truth[abs(x + 1j * y - centre) < radius] = level
decays = np.repeat(columns, rng.poisson(truth[mask]))
np.save("counts.npy", np.bincount(detect(decays), minlength=LINES))
np.save("mask.npy", mask)
np.save("truth.npy", truth)
