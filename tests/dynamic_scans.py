"""A rod of known activity in a small ring scanner, as events from closed forms."""

import numpy as np
import scanners

CRYSTALS = scanners.cylinder()
RADIUS, CORE = 14.0, 5.0
GRID = {"image": "16x16x11", "pixel": "2.5x2.5x1.5"}
HALF_LENGTH = 8.25
LINES = scanners.pairs(CRYSTALS)
LINES = LINES[np.abs((LINES[:, 0] - LINES[:, 1] + 24) % 48 - 24) >= 6]
CHORDS = scanners.rod_chords(CRYSTALS[LINES], RADIUS, HALF_LENGTH)
CORE_CHORDS = scanners.rod_chords(CRYSTALS[LINES], CORE, HALF_LENGTH)


def labels():
    """1 is well within the rod and outside its core, and 2 well within the core."""
    radius = np.hypot(*np.meshgrid(*[scanners.centred(16, 2.5)] * 2))
    plane = 1 * ((radius > 7) & (radius < 10.5)) + 2 * (radius < 2)
    return (plane * (np.abs(np.arange(11) - 5) < 5)[:, None, None]).astype("f4")


def activity(images):
    """The rod's total over its volume, which hardly depends on how sharp its edge is."""
    near = np.hypot(*np.meshgrid(*[scanners.centred(16, 2.5)] * 2)) < RADIUS + 2.5
    return images[..., 1:10, near].sum(-1).mean(-1) * 2.5**2 / (np.pi * RADIUS**2)


def draw(rng, rates, end, half_life=np.inf, start=0.0):
    """Events with `rates` a second on each line at time 0, as their times and their crystals."""
    mean_life = min(half_life / np.log(2), 1e9)
    first, last = np.exp(-np.array([start, end]) / mean_life)
    ids = np.repeat(LINES, rng.poisson(rates * mean_life * (first - last)), 0)
    return -mean_life * np.log(rng.uniform(last, first, len(ids))), ids


def in_order(*parts):
    """Joins (times, crystals, ...) by time."""
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return [column[order] for column in columns]


def as_table(times, ids):
    return np.c_[CRYSTALS[ids].reshape(-1, 6), np.ones(len(ids)), np.zeros((len(ids), 2)), times]


def write_safir(folder, prompts, delayeds, end):
    """With a tag for each millisecond up to `end`."""
    ticks = np.arange(round(1000 * end))
    parts = [(ticks / 1000, ticks.astype("u8") | np.uint64(1 << 63))]
    for (times, ids), mark in [(prompts, 0), (delayeds, 1 << 62)]:
        ring, detector = np.divmod(ids, 48)
        words = ring @ [1, 1 << 8] + detector @ [1 << 16, 1 << 32] + mark
        parts.append((times, words.astype("u8")))
    records = in_order(*parts)[1]
    (folder / "e.safir").write_bytes(b"SAFIR CListModeData".ljust(32, b"\0") + records.tobytes())
    return {"events": "e.safir", "crystals": CRYSTALS, "rings": 6, "detectors": 48}


def write_castor(folder, times, ids, keys):
    np.c_[1000 * times, ids].astype("u4").tofile(folder / "e.cdf")
    (folder / "e.cdh").write_text(
        f"Scanner name: RING\nData filename: e.cdf\nNumber of events: {len(ids)}\n"
        f"Data mode: list-mode\nData type: PET\n{keys}"
    )
    return {"events": "e.cdh", "crystals": CRYSTALS}
