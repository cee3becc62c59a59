"""Plausible CT scans drawn at random, and a judge of what the one command makes of them.

    python tests/random_scans.py FIRST END    # the seeds from FIRST up to END
    python tests/random_scans.py FIRST END --family laminography    # see --help for the others

The projections are the chords of ellipsoids, with Poisson noise. The command is given only what
the scan's file cannot say: never the axis, the kind of values, the open beam or the grid.
Lengths here are in bins at the axis, until a scan is written.
"""

import argparse
import collections
import importlib
import subprocess
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy.ndimage
from conftest import BUILD, flags
from scanner_files import Scan, containers_for, write_scan

LONG = 1e5  # the half length of a cylinder
# The greatest rms error, as a share of the object's rms, once both are blurred over a voxel. An
# axis that is one bin off gives more. A local scan does not fix the image's mean, so it gets more.
MOST_ERROR, MOST_LOCAL_ERROR = 0.06, 0.15
FAMILY_MODULES = {"laminography": "tilted_scans", "vectors": "tilted_scans"}
FAMILY_MODULES |= {"corrections": "flawed_scans", "series": "flawed_scans"}


@dataclass
class Ellipsoid:
    middle: tuple
    radii: tuple
    value: float = 1.0
    turn: float = 0.0  # radians, about z

    def in_own_axes(self, x, y, z):
        c, s = np.cos(self.turn), np.sin(self.turn)
        return (c * x + s * y) / self.radii[0], (c * y - s * x) / self.radii[1], z / self.radii[2]

    def from_middle(self, point):
        return self.in_own_axes(*(p - m for p, m in zip(point, self.middle, strict=True)))

    def integrals(self, start, ray):
        start, ray = self.from_middle(start), self.in_own_axes(*ray)
        square = sum(r * r for r in ray)
        along = sum(s * r for s, r in zip(start, ray, strict=True))
        miss = sum(s * s for s in start) - along * along / square
        return 2 * self.value * np.sqrt(np.maximum(1 - miss, 0) / square)

    def voxels(self, point):
        """Its share of each voxel, by the distance to its surface."""
        own = self.from_middle(point)
        size = np.sqrt(sum(p * p for p in own)) + 1e-9
        slope = np.sqrt(sum((p / r) ** 2 for p, r in zip(own, self.radii, strict=True))) / size
        return self.value * np.clip(0.5 - (size - 1) / (slope + 1e-9), 0, 1)


@dataclass
class Setup:
    """A scanner and its object."""

    geometry: str
    angles: np.ndarray
    bins: int
    rows: int
    center: float
    source: float = np.inf  # from the axis
    pitch: float = 0.0
    roll: float = 0.0  # degrees, of the detector
    parts: list = field(default_factory=list)

    @property
    def travel(self):
        return abs(self.pitch) * np.ptp(self.angles) / 360

    def radius(self, side):
        """Of the circle that the detector's `min` or `max` side reaches."""
        reach = side(self.center, self.bins - 1 - self.center)
        return reach / np.hypot(1, reach / self.source)

    @property
    def field(self):
        return self.radius(max if np.ptp(self.angles) > 345 else min)

    def integrals(self):
        """As [view, row, bin], with two rays along the diagonal of each pixel."""
        theta = np.radians(self.angles)[:, None, None]
        c, s, roll = np.cos(theta), np.sin(theta), np.radians(self.roll)
        across = (np.arange(2 * self.bins) - 0.5) / 2 - self.center
        up = np.arange(self.rows)[:, None] - (self.rows - 1) / 2 + np.tile([-0.25, 0.25], self.bins)
        u, v = across * np.cos(roll) - up * np.sin(roll), across * np.sin(roll) + up * np.cos(roll)
        rise = self.pitch * (theta - (theta.min() + theta.max()) / 2) / (2 * np.pi)
        slant = v / self.source if self.geometry == "cone" else 0 * v
        length = np.sqrt(1 + (u / self.source) ** 2 + slant**2)
        ray = (
            (u * c / self.source - s) / length,
            (u * s / self.source + c) / length,
            slant / length,
        )
        lines = sum(part.integrals((u * c, u * s, v + rise), ray) for part in self.parts)
        return lines.reshape(-1, self.rows, self.bins, 2).mean(-1)


def choose(rng, **weights):
    return str(
        rng.choice(list(weights), p=np.divide(list(weights.values()), sum(weights.values())))
    )


def draw_setup(rng, kind, turn, placement):
    bins = int(rng.integers(*{"cone": (56, 81), "helix": (44, 57)}.get(kind, (64, 129))))
    rows = {"parallel": [1, 1, 3, 8, 14], "fan": [1, 1, 4], "cone": [16, 21, 28], "helix": [8, 12]}
    rows = int(rng.choice(rows[kind]))
    aside = rng.uniform(0.12, 0.38) if placement == "offset" else rng.uniform(0, 0.06)
    center = (bins - 1) / 2 + rng.choice([-1, 1]) * aside * bins
    source = np.inf if kind == "parallel" else bins * (0.5 + aside) * rng.uniform(3.5, 9)
    span = {"half": 180, "full": 360, "turns": 360 * rng.uniform(2, 3.5)}.get(turn)
    span = span or 180 + 2 * np.degrees(np.arctan(0.56 * bins / source)) + rng.uniform(3, 25)
    views = int(bins * (0.5 + aside) * span / 180 * rng.uniform(1.6, 2.6 if rows < 8 else 2))
    angles = np.linspace(0, span, views, endpoint=rng.uniform() < 0.25)
    angles = rng.choice([1, 1, 1, -1]) * angles + rng.choice([0, 0, -90, rng.uniform(0, 360)])
    pitch = rng.choice([-1, 1]) * rows * rng.uniform(0.5, 1) if kind == "helix" else 0
    return Setup("cone" if kind == "helix" else kind, angles, bins, rows, center, source, pitch)


def draw_object(rng, setup, placement):
    """A round, flat or hollow body with inserts; long, or with ends."""
    reach = setup.field * (
        rng.uniform(1.1, 1.7) if placement == "local" else rng.uniform(0.5, 0.95)
    )
    shape = choose(rng, round=4, flat=4, hollow=0 if placement == "local" else 1)
    aside, towards = reach * rng.choice([0, rng.uniform(0, 0.15)]), rng.uniform(0, 2 * np.pi)
    x, y, wide = aside * np.cos(towards), aside * np.sin(towards), reach - aside
    narrow = wide * (rng.uniform(0.6, 0.9) if shape == "flat" else 1)
    height = (setup.rows + setup.travel) / 2
    has_ends = setup.geometry == "cone" and placement != "local" and rng.uniform() < 0.4
    tall = height * rng.uniform(0.7, 1.5) if has_ends else LONG
    setup.parts = [Ellipsoid((x, y, 0), (wide, narrow, tall), 1, rng.uniform(0, np.pi))]
    if shape == "hollow":
        setup.parts.append(Ellipsoid((x, y, 0), (0.8 * wide, 0.8 * wide, 0.8 * tall), -0.8))
    for _ in range(rng.integers(2, 6)):
        size = max(min(narrow, setup.field) * rng.uniform(0.08, 0.22), 2)
        far, towards = rng.uniform(0.15, 1) * (0.8 * narrow - size), rng.uniform(0, 2 * np.pi)
        is_rod = not has_ends and rng.uniform() < 0.5
        z = rng.uniform(-0.5, 0.5) * min(height, tall)
        middle = (x + far * np.cos(towards), y + far * np.sin(towards), z)
        value = rng.uniform(0.4, 2) if shape == "hollow" or rng.uniform() < 0.7 else -0.4
        setup.parts.append(Ellipsoid(middle, (size, size, LONG if is_rod else size), value))


def expose(rng, lines, values, faults):
    """Returns the frames, flats and darks; the last two may be None."""
    beam = 10 ** rng.uniform(3.7, 4.55)
    has_flats = values in ("raw", "dim")
    gain, dark = 1, 0
    if has_flats:
        across = np.linspace(-1, 1, lines.shape[2])
        gain = (1 - rng.uniform(0, 0.3) * across**2) * rng.normal(1, 0.02, lines.shape[1:])
        dark = rng.uniform(0, 300)
    exposure = rng.choice([rng.uniform(0.4, 0.9), rng.uniform(0.4, 0.9), rng.uniform(1.1, 1.4)])
    exposure = exposure if values.startswith("dim") else 1
    seen = exposure * np.exp(-lines)
    for _ in range(rng.integers(1, 4) if "blank frames" in faults else 0):
        first = rng.choice([0, len(seen) - 1, *rng.integers(0, len(seen), 4)])
        seen[first : first + rng.choice([1, 1, 2])] = rng.choice([0, 0, exposure])

    def frames_of(share, count):
        shape = (count, *lines.shape[1:])
        counts = rng.poisson(beam * gain * share, shape) + rng.normal(dark, 2 * has_flats, shape)
        return np.rint(counts).clip(0, 65535).astype("u2")

    frames = frames_of(seen, len(seen))
    if values == "counts":
        return frames, None, None
    if values.endswith("transmission"):
        return (frames / beam).astype("f4"), None, None
    if values == "integrals":
        return (
            np.where(frames > 0, -np.log(np.maximum(frames, 1) / beam), 0).astype("f4"),
            None,
            None,
        )
    flats, darks = frames_of(1, rng.integers(5, 12)), frames_of(0, rng.integers(3, 8))
    if "bad flats" in faults:
        flats[rng.integers(len(flats))] = frames_of(0, 1)[0]
        darks[rng.integers(len(darks))] = frames_of(rng.choice([0, 0.5, 1]), 1)[0]
    return frames, flats, darks


@dataclass
class Case:
    setup: Setup
    traits: dict
    flags: dict
    scale: float  # what the image should read where the object is 1
    middle: tuple = (0, 0)  # of the grid


def draw_traits(rng, kind=None):
    kind = kind or choose(rng, parallel=45, fan=22, cone=22, helix=11)
    turn = {"helix": "turns", "parallel": choose(rng, half=3, full=2)}.get(kind)
    turn = turn or choose(rng, short=1, full=2)
    placement = choose(rng, centred=4, offset=4 * (turn == "full"), local=2 * (kind != "helix"))
    # With no air in view, nothing can tell the level of the open beam.
    has_air = placement != "local"
    values = {"raw": 4, "transmission": 1, "integrals": 2}
    values |= {"dim": 2 * has_air, "counts": has_air, "dim transmission": has_air}
    values = choose(rng, **values)
    faults = ["blank frames"] * (rng.uniform() < 0.2)
    faults += ["bad flats"] * (rng.uniform() < 0.15 and values in ("raw", "dim"))
    faults += ["wrapped angles"] * (rng.uniform() < 0.25)
    method = choose(rng, default=15, gridrec=2 * (kind == "parallel"), sart=2, pwls=1)
    method = "default" if kind == "helix" else method
    region = kind in ("parallel", "fan") and has_air and rng.uniform() < 0.15
    return {"kind": kind, "turn": turn, "placement": placement, "values": values} | {
        "faults": faults,
        "method": method,
        "region": region,
    }


def write_case(seed, folder, kind=None):
    rng = np.random.default_rng([25, seed])
    traits = draw_traits(rng, kind)
    setup = draw_setup(rng, traits["kind"], traits["turn"], traits["placement"])
    draw_object(rng, setup, traits["placement"])
    lines = setup.integrals()
    density = rng.uniform(0.8, 2.5) / lines.max()
    frames, flats, darks = expose(rng, density * lines, traits["values"], traits["faults"])
    if traits["values"] == "integrals" and rng.uniform() < 0.5:
        frames, density = frames / np.float32(density), 1  # as simulations have them
    pixel = float(rng.choice([1, 0.0065, 0.25]))
    magnification = 1 if setup.geometry == "parallel" else rng.uniform(1.2, 4)
    angles = setup.angles % 360 if "wrapped angles" in traits["faults"] else setup.angles
    scan = Scan(frames, angles, setup.geometry, pixel * magnification, flats=flats, darks=darks)
    if setup.geometry != "parallel":
        scan.source_origin = setup.source * pixel
        scan.source_detector = scan.source_origin * magnification
    # A laboratory scanner corrects its frames itself, so bad flats never reach its files.
    spoiled = {"nikon", "skyscan"} if "bad flats" in traits["faults"] else set()
    traits["container"] = str(rng.choice([c for c in containers_for(scan) if c not in spoiled]))
    if setup.rows == 1 and flats is None and traits["container"] in ("npy", "tiff stack", "mat"):
        scan.frames = frames[:, 0]
    case = Case(setup, traits, write_scan(folder, traits["container"], scan), density / pixel)
    if setup.pitch:
        case.flags["helix"] = setup.pitch * pixel
    if traits["method"] != "default":
        case.flags["algorithm"] = traits["method"]
    if traits["region"]:
        case.middle = rng.uniform(-0.2, 0.2, 2) * setup.field
        case.flags["image"] = int(setup.field * rng.uniform(0.5, 0.9))
        case.flags["image_offset"] = "{}x{}".format(*(case.middle * pixel))
    return case


def write_helix(seed, folder):
    """A helix for fdk."""
    case = write_case(seed, folder, "helix")
    case.traits["method"] = case.flags["algorithm"] = "fdk"
    return case


def image_error(setup, image, middle=(0, 0), is_region=False):
    """Over the scanned field, which the grid must hold unless it `is_region`; else infinite."""
    image = image.reshape(-1, *image.shape[-2:])
    z, y, x = (np.arange(n) - (n - 1) / 2 for n in image.shape)
    point = x[None, None] + middle[0], middle[1] - y[None, :, None], z[:, None, None]
    body, radius = setup.parts[0], np.hypot(*point[:2])
    turns = np.linspace(0, 2 * np.pi, 90)
    outline = body.radii[0] * np.cos(turns) + 1j * body.radii[1] * np.sin(turns)
    outline = outline * np.exp(1j * body.turn) + complex(*body.middle[:2])
    outline *= np.minimum(1, setup.field / abs(outline))
    height = setup.travel / 2 if setup.pitch else setup.rows / 2 * (setup.geometry == "cone")
    needed = min(height, body.radii[2]), abs(outline.imag).max(), abs(outline.real).max()
    if not is_region and np.any(np.array(image.shape) / 2 + 1 < needed):
        return np.inf
    is_judged = np.broadcast_to(radius < setup.field - 3, image.shape)
    if setup.geometry == "cone":
        seen = setup.rows / 2 * (1 - radius / setup.source)
        seen += setup.travel / 2 - abs(setup.pitch) / 2
        is_judged = is_judged & (abs(point[2]) < seen - 2)
    blur = (setup.geometry == "cone", 1, 1)
    truth = sum(part.voxels(point) for part in setup.parts)
    truth, image = (scipy.ndimage.gaussian_filter(v, blur)[is_judged] for v in (truth, image))
    return np.sqrt(np.sum((image - truth) ** 2) / np.sum(truth**2))


@dataclass
class Outcome:
    error: float
    is_right: bool
    complaints: list  # warnings and errors

    @property
    def verdict(self):
        return ("right" if self.is_right else "wrong") + (", warned" if self.complaints else "")


def judge(case, folder, stderr):
    """Of x.npy."""
    complaints = [line for line in stderr.splitlines() if "warning" in line]
    # The usual grid reaches a little past what a helix sees for half a turn, and fdk says so.
    complaints = [line for line in complaints if "sees the ends of the volume" not in line]
    if not (folder / "x.npy").exists():
        return Outcome(np.inf, False, stderr.splitlines()[-1:])
    image = np.load(folder / "x.npy") / case.scale
    if not isinstance(case, Case):  # one of a family
        error = case.error(image)
        return Outcome(error, error < case.most_error, complaints)
    error = image_error(case.setup, image, case.middle, case.traits["region"])
    is_local = case.traits["placement"] == "local"
    return Outcome(error, error < (MOST_LOCAL_ERROR if is_local else MOST_ERROR), complaints)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int)
    parser.add_argument("end", type=int)
    parser.add_argument("--program", default=BUILD / "bin/sysmat-solve")
    parser.add_argument("--family", choices=["helix", *FAMILY_MODULES])
    arguments, tally = parser.parse_args(), collections.Counter()
    draw = write_case
    if arguments.family == "helix":
        draw = write_helix
    elif arguments.family:
        draw = importlib.import_module(FAMILY_MODULES[arguments.family]).FAMILIES[arguments.family]
    for seed in range(arguments.first, arguments.end):
        with tempfile.TemporaryDirectory() as name:
            case = draw(seed, Path(name))
            command = [arguments.program, *flags(case.flags), "-o", "x.npy"]
            run = subprocess.run(command, cwd=name, capture_output=True, text=True, check=False)
            outcome = judge(case, Path(name), run.stderr)
        tally[outcome.verdict] += 1
        if outcome.verdict != "right":
            print(seed, outcome.verdict, f"{outcome.error:.3f}", *case.traits.values(), sep=" | ")
            print(*(f"    {line}\n" for line in outcome.complaints), sep="", end="", flush=True)
    print("; ".join(f"{verdict}: {count}" for verdict, count in sorted(tally.items())))


if __name__ == "__main__":
    main()
