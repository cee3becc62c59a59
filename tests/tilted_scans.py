"""Random laminographies, and random scans whose views are given by --vectors.

They are families of random_scans.py, with seeds of their own. Lengths are in bins at the axis.
"""

import numpy as np
import scipy.fft
import scipy.ndimage
from random_scans import Ellipsoid, choose, expose
from scanner_files import Scan, write_scan


def turned(vectors, axis, degrees):
    """Each view's vectors, [view, vector, 3], about x, y or z."""
    c, s = (f(np.radians(degrees)) * np.ones(len(vectors)) for f in (np.cos, np.sin))
    a, b, out = (axis + 1) % 3, (axis + 2) % 3, vectors.copy()
    out[..., a] = c[:, None] * vectors[..., a] - s[:, None] * vectors[..., b]
    out[..., b] = s[:, None] * vectors[..., a] + c[:, None] * vectors[..., b]
    return out


def laminography_vectors(angles, tilt):
    """As docs/conventions.md states them."""
    c, s, zero = np.cos(np.radians(angles)), np.sin(np.radians(angles)), 0 * angles
    level, rise = np.cos(np.radians(tilt)), np.sin(np.radians(tilt))
    rays, rows = (-s * level, c * level, zero + rise), (s * rise, -c * rise, zero + level)
    return np.transpose([rays, (zero, zero, zero), (c, s, zero), rows], (2, 0, 1))


def chords(parts, vectors, shape, is_parallel, center=None):
    """As [view, row, bin], with two rays along the diagonal of each pixel."""
    rows, bins = shape
    across = (np.arange(2 * bins) - 0.5) / 2 - ((bins - 1) / 2 if center is None else center)
    up = np.arange(rows)[:, None] - (rows - 1) / 2 + np.tile([-0.25, 0.25], bins)
    source, middle, bin_step, row_step = vectors.transpose(1, 2, 0)[..., None, None]
    points = middle + across * bin_step + up * row_step
    rays = source if is_parallel else points - source
    rays = rays / np.linalg.norm(rays, axis=0)
    return sum(part.integrals(points, rays) for part in parts).reshape(-1, rows, bins, 2).mean(-1)


def draw_parts(rng, reach, half_height, body_reach=None):
    """A flat body off the axis, with inserts within `reach`."""
    x, y = rng.uniform(-0.1, 0.1, 2) * reach
    wide = body_reach or 0.85 * reach
    parts = [Ellipsoid((x, y, 0), (wide, 0.8 * wide, half_height), 1, rng.uniform(0, np.pi))]
    for _ in range(rng.integers(4, 8)):
        far, towards = reach * rng.uniform(0.15, 0.55), rng.uniform(0, 2 * np.pi)
        size, z = rng.uniform(2, 4), rng.uniform(-0.4, 0.4) * half_height
        middle = (x + far * np.cos(towards), y + far * np.sin(towards), z)
        parts.append(Ellipsoid(middle, (size, size, min(size, half_height / 2)), rng.uniform(1, 3)))
    return parts


def voxels(parts, shape, pixel=1, middle=0):
    z, y, x = ((np.arange(n) - (n - 1) / 2) for n in shape)
    point = x[None, None], -y[None, :, None], z[:, None, None] + middle / pixel
    scaled = [
        Ellipsoid(np.divide(p.middle, pixel), np.divide(p.radii, pixel), p.value, p.turn)
        for p in parts
    ]
    return sum(part.voxels(point) for part in scaled)


def seen_part(parts, shape, tilt, pixel=1):
    """The object, less the frequencies within `tilt` of z, which no view measures."""
    wider = [n + 2 * 32 for n in shape]
    kz, ky, kx = np.meshgrid(
        *map(np.fft.fftfreq, wider[:2]), np.fft.rfftfreq(wider[2]), indexing="ij", sparse=True
    )
    past_cone = np.hypot(kx, ky) - abs(kz * np.tan(np.radians(tilt)))
    share = np.clip(0.5 + past_cone * wider[2], 0, 1).astype("f4")
    spectrum = scipy.fft.rfftn(voxels(parts, wider, pixel).astype("f4"))
    return scipy.fft.irfftn(spectrum * share, wider)[32:-32, 32:-32, 32:-32]


def error_in_middle(image, truth, radius, half_height, has_level=True):
    """The rms error as a share of the truth's, once both are blurred over a voxel."""
    z, y, x = np.ix_(*(np.arange(n) - (n - 1) / 2 for n in image.shape))
    is_judged = (np.hypot(x, y) < radius) & (abs(z) < half_height)
    image, truth = (scipy.ndimage.gaussian_filter(v, 1)[is_judged] for v in (image, truth))
    if not has_level:
        image, truth = image - image.mean(), truth - truth.mean()
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


class Case:
    def __init__(self, rng, folder, lines, angles, geometry, traits):
        density = rng.uniform(0.8, 2) / lines.max()
        frames, flats, darks = expose(rng, density * lines, traits["values"], traits["faults"])
        self.pixel = float(rng.choice([1, 0.0065, 0.25]))
        self.scale, self.traits = density / self.pixel, traits
        traits["container"] = (
            "npy" if flats is None else str(rng.choice(["nxtomo", "data exchange"]))
        )
        scan = Scan(frames, angles, geometry, self.pixel, flats=flats, darks=darks)
        self.flags = write_scan(folder, traits["container"], scan)


class Laminography(Case):
    """A small board that stays on the detector, or a plate that covers it."""

    def __init__(self, seed, folder):
        rng = np.random.default_rng([30, seed])
        self.tilt = rng.choice([-1, 1, 1]) * rng.uniform(15, 50)
        self.bins, is_plate = int(rng.integers(48, 65)), rng.uniform() < 0.5
        self.center = (self.bins - 1) / 2 + rng.uniform(-0.07, 0.07) * self.bins
        self.reach, self.half_height = 0.4 * self.bins, rng.uniform(4, 7)
        sine, cosine = abs(np.sin(np.radians(self.tilt))), np.cos(np.radians(self.tilt))
        rows = int(2 * (self.reach * sine + self.half_height * cosine) + rng.integers(4, 9))
        angles = np.linspace(0, 360, rng.integers(110, 150), endpoint=rng.uniform() < 0.25)
        angles = rng.choice([1, 1, -1]) * angles + rng.choice([0, rng.uniform(0, 360)])
        self.parts = draw_parts(rng, self.reach, self.half_height, is_plate * 4 * self.bins)
        vectors = laminography_vectors(angles, self.tilt)
        lines = chords(self.parts, vectors, (rows, self.bins), True, self.center)
        values = choose(rng, raw=4, transmission=1, integrals=2)
        traits = {"object": "plate" if is_plate else "board", "values": values}
        traits["faults"] = ["blank frames"] * (rng.uniform() < 0.2)
        super().__init__(rng, folder, lines, angles, "parallel", traits)
        self.flags["laminography"] = self.tilt
        self.most_error = 0.12

    def error(self, image):
        is_plate = self.traits["object"] == "plate"
        # An even plate has only frequencies along z.
        truth = seen_part(self.parts[is_plate:], image.shape, self.tilt)
        return error_in_middle(image, truth, 0.7 * self.reach, self.half_height, has_level=False)


class Vectors(Case):
    """A circle, on which filtered backprojection serves, or a path on which it does not."""

    def __init__(self, seed, folder):
        rng = np.random.default_rng([31, seed])
        kind, path = choose(rng, cone=3, parallel=1), choose(rng, circle=1, shaken=1, saddle=1)
        bins, rows, views = int(rng.integers(40, 53)), int(rng.integers(24, 33)), 90
        angles = rng.choice([1, -1]) * np.arange(views) * 360 / views + rng.uniform(0, 360)
        near, zoom = bins * rng.uniform(3, 6), rng.uniform(1.2, 3) if kind == "cone" else 1
        aside = zoom * rng.uniform(-3, 3)
        first = [(0, -near, 0), (aside, near * (zoom - 1), 0), (zoom, 0, 0), (0, 0, zoom)]
        vectors = np.tile(first, (views, 1, 1))
        if path == "shaken":
            vectors = turned(
                turned(vectors, 1, rng.normal(4, 1, views)), 0, rng.normal(0, 1, views)
            )
            vectors[:, 1] += zoom * rng.normal(0, 0.7, (views, 3))
        if path == "saddle":
            vectors = turned(vectors, 0, 12 * np.cos(2 * np.radians(angles)))
        vectors = turned(vectors, 2, angles)
        self.reach, self.half_height = 0.36 * bins, 0.25 * rows
        self.parts = draw_parts(rng, self.reach, self.half_height)
        lines = chords(self.parts, vectors, (rows, bins), kind == "parallel")
        values = choose(rng, raw=4, dim=1, counts=1, integrals=2)
        traits = {"kind": kind, "path": path, "values": values, "faults": []}
        super().__init__(rng, folder, lines, angles, "parallel", traits)
        np.save(folder / "vectors.npy", self.pixel * vectors.reshape(views, 12))
        self.flags = {"data": self.flags["data"], "geometry": kind, "vectors": "vectors.npy"}
        self.flags["save_recipe"] = "run.ini"
        self.folder, self.most_error = folder, 0.06

    def error(self, image):
        """On the grid that the run's recipe states, which must hold the object."""
        lines = (self.folder / "run.ini").read_text().splitlines()
        recipe = dict(line.split(" = ", 1) for line in lines if " = " in line)
        pixel = float(recipe["pixel"].split("x")[0]) / self.pixel
        middle = float(recipe.get("image-offset", "0").split("x")[-1]) / self.pixel
        if np.any(np.array(image.shape) * pixel / 2 < (self.half_height, self.reach, self.reach)):
            return np.inf
        truth = voxels(self.parts, image.shape, pixel, middle)
        return error_in_middle(image, truth, self.reach, self.half_height + 2)


FAMILIES = {"laminography": Laminography, "vectors": Vectors}
