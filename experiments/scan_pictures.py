"""Makes the before-and-after pictures of docs/scans.md, from closed forms with noise.

    PATH=build/bin:$PATH .venv/bin/python experiments/scan_pictures.py docs/pictures

The commands are those that the page shows.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import h5py  # type: ignore[import-untyped]
import numpy as np

Array = np.ndarray[Any, Any]
Ball = tuple[float, float, float, float, float]  # x, y, radius, attenuation, half height
BEAM, LONG = 60000, 1e5


def casting(radius: float, value: float) -> list[Ball]:
    """An upright bar, off the axis, with bores and pores."""
    holes = [(0.45, 0.2, 0.2), (-0.3, 0.45, 0.12), (-0.35, -0.35, 0.16), (0.2, -0.5, 0.07)]
    holes += [(0.05, 0.1, 0.035), (-0.65, 0.05, 0.04), (0.6, -0.3, 0.03), (-0.12, -0.12, 0.025)]
    bar = [(0.04 * radius, -0.03 * radius, radius, value, LONG)]
    return bar + [(x * radius, y * radius, r * radius, -value, r * radius) for x, y, r in holes]


def grains(radius: float, value: float) -> list[Ball]:
    """A plug of rock."""
    rng, balls = np.random.default_rng(3), [(0.0, 0.0, radius, value, LONG)]
    while len(balls) < 110:
        size = radius * rng.uniform(0.02, 0.07)
        x, y = rng.uniform(-radius, radius, 2)
        is_apart = all(np.hypot(x - b[0], y - b[1]) > size + b[2] for b in balls[1:])
        if is_apart and np.hypot(x, y) + size < radius:
            balls.append((x, y, size, value * rng.choice([-0.7, 0.5, 0.9]), LONG))
    return balls


def chords(balls: list[Ball], angles: Array, across: Array, rows: int, source: float) -> Array:
    """[view, row, bin], for a detector that is scaled to the axis."""
    c, s = (f(np.radians(angles))[:, None, None] for f in (np.cos, np.sin))
    up = (np.arange(rows) - (rows - 1) / 2)[:, None]
    start = np.array(np.broadcast_arrays(across * c, across * s, up))
    ray = start - np.array([source * s, -source * c, 0 * s])
    ray /= np.linalg.norm(ray, axis=0)
    lines = np.zeros(start.shape[1:])
    for x, y, radius, value, height in balls:
        radii = np.array([radius, radius, height]).reshape(3, 1, 1, 1)
        p, d = (start - np.array([x, y, 0]).reshape(3, 1, 1, 1)) / radii, ray / radii
        square = (d * d).sum(0)
        miss = (p * p).sum(0) - (p * d).sum(0) ** 2 / square
        lines += 2 * value * np.sqrt((1 - miss).clip(0) / square)
    return lines


def write_scan(seen: Array, angles: Array) -> None:
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"] = np.random.default_rng(1).poisson(BEAM * seen).astype("f4")
        file["exchange/data_white"] = np.full((2, *seen.shape[1:]), BEAM, "f4")
        file["exchange/data_dark"] = np.zeros((2, *seen.shape[1:]), "f4")
        file["exchange/theta"] = angles


def compare(picture: Path, window: tuple[float, float], before: str, after: str) -> None:
    """The middle slices side by side; a smaller one lies in the middle of the other's grid."""
    panes = []
    for flags in before, after:
        command = ["sysmat-solve", "--data", "scan.h5", *flags.split(), "-o", "x.npy"]
        print("$", *command, flush=True)
        subprocess.run(command, check=True)
        volume = np.load("x.npy")
        panes.append(volume[len(volume) // 2] if volume.ndim == 3 else volume)
    size = max(len(pane) for pane in panes)
    margins = [((size - len(pane)) // 2, (size - len(pane) + 1) // 2) for pane in panes]
    panes = [np.pad(pane, margin) for pane, margin in zip(panes, margins, strict=True)]
    sheet = np.hstack([panes[0], np.full((size, 4), window[1]), panes[1]])
    np.save("sheet.npy", sheet)
    command = ["sysmat", "picture", "sheet.npy", "--window", "{}:{}".format(*window)]
    subprocess.run([*command, "-o", str(picture)], check=True)


def main(folder: Path) -> None:
    whole, half, bins = np.arange(600) * 0.6, np.arange(400) * 0.45, np.arange(224.0)

    seen = np.exp(-chords(casting(92, 0.008), whole, bins - 113.2, 5, 600))
    write_scan((seen**0.5 + seen + seen**3) / 3, whole)
    cone = "--geometry cone --source-origin 60 --source-detector 300 --bin-width 0.5"
    compare(folder / "scan-cone.png", (0.04, 0.16), cone, f"{cone} --beam-hardening auto")

    rng = np.random.default_rng(2)
    gains = rng.normal(1, 0.006, len(bins))
    gains[[61, 88, 150, 177]] *= [1.06, 0.95, 1.05, 0.93]
    gains[130:140] *= 1.03
    write_scan(np.exp(-chords(grains(90, 0.005), half, bins - 109.6, 1, 1e9)) * gains, half)
    compare(folder / "scan-rings.png", (0, 0.01), "", "--destripe")

    write_scan(np.exp(-chords(casting(100, 0.008), whole, bins[:136] - 24.3, 1, 1e9)), whole)
    compare(
        folder / "scan-offset.png", (0, 0.014), "--take-views 0:300 --center 24.3 --image 222", ""
    )

    write_scan(np.exp(-chords(grains(190, 0.004), half, bins - 112.4, 1, 1e9)), half)
    region = "--background 0 --mask circle"
    compare(folder / "scan-region.png", (0, 0.009), f"{region} --pad=no", region)


if __name__ == "__main__":
    destination = Path(sys.argv[1]).resolve()
    os.environ["PATH"] = os.pathsep.join(map(os.path.abspath, os.get_exec_path()))
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        main(destination)
