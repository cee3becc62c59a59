"""Makes the matrix of a tokamak's three cameras, a regulariser that follows its field, and signals.

Leaves lines.npy, smoothing.npz, signals.npy and plasma.npy. docs/tutorial-matlab.md uses them.
"""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

SIDE = 40
Reals = NDArray[np.float64]


def flux(x: Reals, y: Reals) -> Reals:
    """It is constant on each of the field's nested, D-shaped surfaces."""
    radius: Reals = np.hypot((x + 0.02 * y**2 - 1) / 13, y / 17)
    return radius


def emission(x: Reals, y: Reals) -> Reals:
    """A hollow ring that is brighter on its outer side."""
    ring: Reals = np.exp(-(((flux(x, y) - 0.55) / 0.2) ** 2)) * (1 + x / 30)
    return ring


# Points at steps of 0.05 pixels along 20 lines of sight from each camera.
cameras = 30 * np.exp(1j * np.radians([0, 100, 235]))[:, None, None]
fan = np.exp(1j * np.linspace(-0.6, 0.6, 20))[:, None]
points = (cameras * (1 - fan * np.arange(0, 60, 0.05) / 30)).reshape(60, -1)
edges = np.arange(SIDE + 1) - SIDE / 2
lines = [0.05 * np.histogram2d(line.imag, line.real, (edges, edges))[0] for line in points]
np.save("lines.npy", lines)  # [line, y, x]

signals = 0.05 * emission(points.real, points.imag).sum(axis=1)
np.save("signals.npy", signals + np.random.default_rng(1).normal(0, 0.2, signals.shape))

# L has the derivative along the surfaces, and a tenth of that across them.
y, x = np.mgrid[:SIDE, :SIDE] - (SIDE - 1) / 2
np.save("plasma.npy", emission(x, y))
slope_y, slope_x = np.gradient(flux(x, y))
normal = np.exp(1j * np.arctan2(slope_y, slope_x)).ravel()
cosine, sine = scipy.sparse.diags(normal.real), scipy.sparse.diags(normal.imag)
same, rows = scipy.sparse.identity(SIDE), []
for side in 1, -1:
    step = side * (scipy.sparse.eye(SIDE, k=side) - same)
    along_x, along_y = scipy.sparse.kron(same, step), scipy.sparse.kron(step, same)
    rows += [cosine @ along_y - sine @ along_x, 0.1 * (cosine @ along_x + sine @ along_y)]
scipy.sparse.save_npz("smoothing.npz", scipy.sparse.vstack(rows).tocsr())
