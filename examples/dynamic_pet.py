"""Makes the files of a small dynamic PET study, for docs/pet.md: a body of water with a pool of
blood and a tumour, for 40 minutes after an injection of carbon-11."""

import numpy as np
from numpy.typing import NDArray

HALF_LIFE, CALIBRATION, WATER = 1221.7, 1e7, 0.0096
# The x, y and radius of each part in mm. They are rods, and the last two lie within the first.
PARTS = [(0, 0, 55), (-22, 12, 14), (24, -10, 12)]


def concentrations(seconds: float) -> NDArray[np.float64]:
    """Of each part in Bq/ml, as if there were no decay."""
    body = 4000 * (1 - np.exp(-seconds / 60))
    return np.array(
        [body, 40000 * np.exp(-seconds / 240) + 3000, 24000 * (1 - np.exp(-seconds / 600))]
    )


turns = np.arange(128) * 2 * np.pi / 128
crystals = np.array([(90 * np.sin(a), 90 * np.cos(a), z) for z in (-2.2, 2.2) for a in turns])
pairs = np.stack(np.triu_indices(len(crystals), 1), 1)
pairs = pairs[(pairs[:, 0] - pairs[:, 1]) % 128 != 0]
start, span = crystals[pairs[:, 0]], crystals[pairs[:, 1]] - crystals[pairs[:, 0]]
across = np.hypot(span[:, 0], span[:, 1])


def chords(x: float, y: float, radius: float) -> NDArray[np.float64]:
    distance = ((x - start[:, 0]) * span[:, 1] - (y - start[:, 1]) * span[:, 0]) / across
    return np.array(2 * np.sqrt(np.maximum(radius**2 - distance**2, 0)))


lengths = np.array([chords(*part) for part in PARTS])
survival = np.exp(-WATER * lengths[0])
lengths[0] -= lengths[1] + lengths[2]

rng, events = np.random.default_rng(1), []
for begin in range(0, 2400, 10):
    rates = concentrations(begin + 5) @ lengths * survival / CALIBRATION
    lines = np.repeat(pairs, rng.poisson(10 * rates * 0.5 ** ((begin + 5) / HALF_LIFE)), 0)
    times = np.sort(rng.uniform(begin, begin + 10, len(lines)))
    events.append(np.c_[times, rng.permutation(lines)])

np.savetxt(
    "events.csv", np.concatenate(events), "%.3f,%d,%d", header="time,crystal1,crystal2", comments=""
)
np.savetxt("crystals.csv", crystals, "%.4f", ",", header="x,y,z", comments="")
y, x = np.meshgrid(np.linspace(60, -60, 55) * 0.99, np.linspace(-60, 60, 55) * 0.99, indexing="ij")
inside = [np.hypot(x - cx, y - cy) - radius for cx, cy, radius in PARTS]
labels = (
    (inside[0] < -8) * (np.minimum(inside[1], inside[2]) > 8)
    + 2 * (inside[1] < -6)
    + 3 * (inside[2] < -6)
)
np.save("regions.npy", np.tile(labels, (5, 1, 1)).astype("f4"))
np.save("mu.npy", np.tile(WATER * np.clip(0.5 - inside[0] / 2.2, 0, 1), (5, 1, 1)).astype("f4"))
