"""Geometry and methods in float64 that share no code with the product."""

import numpy as np

PARALLEL = {"geometry": "parallel", "image": "24x24", "views": 20, "bins": 35}
FAN = {**PARALLEL, "geometry": "fan", "source_origin": 40, "source_detector": 70, "bin_width": 1.6}
CONE = {**FAN, "geometry": "cone", "image": "12x12x8", "pixel": 2, "views": 12, "bins": 15}
CONE |= {"rows": 9, "bin_width": 3.5}
PET = {"geometry": "pet", "rings": 4, "detectors": 32, "ring_radius": 30, "ring_pitch": 4}
PET |= {"bins": 15, "image": "12x12x7", "pixel": "3x3x2"}


def deviation(actual, expected):
    actual, expected = np.ravel(actual).astype(float), np.ravel(expected).astype(float)
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


def centres(count, size):
    return (np.arange(count) - (count - 1) / 2) * size


def pixel_centres(nx, ny, px, py):
    x, y = np.meshgrid(centres(nx, px), -centres(ny, py))
    return np.stack([x.ravel(), y.ravel()], axis=1)


def voxel_centres(shape, pixel):
    z, y, x = np.meshgrid(*map(centres, shape, pixel[::-1]), indexing="ij")
    return np.stack([x.ravel(), -y.ravel(), z.ravel()], axis=1)


def ray(angle, offset, fan=None):
    """A point and a unit direction. `fan` is (source to origin, to detector, is curved)."""
    s, c = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    across, ahead = np.array([c, s]), np.array([-s, c])
    if fan is None:
        return offset * across, ahead
    turn = offset / fan[1] if fan[2] else np.arctan(offset / fan[1])
    return -fan[0] * ahead, np.cos(turn) * ahead + np.sin(turn) * across


def chords(point, direction, middles, size, limits=(-np.inf, np.inf)):
    """The length of a line inside each of many boxes, by slabs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        a = (middles - np.asarray(size) / 2 - point) / direction
        b = (middles + np.asarray(size) / 2 - point) / direction
    enter = np.maximum(np.minimum(a, b).max(axis=-1), limits[0])
    leave = np.minimum(np.maximum(a, b).min(axis=-1), limits[1])
    return np.maximum(leave - enter, 0)


def cross(a, b):
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def clip(polygon, point, direction):
    """The part of a polygon to the left of a line."""
    kept = []
    for p, q in zip(polygon, polygon[1:] + polygon[:1], strict=True):
        a, b = cross(direction, p - point), cross(direction, q - point)
        if a >= 0:
            kept.append(p)
        if a * b < 0:
            kept.append(p + (q - p) * a / (a - b))
    return kept


def strip_weight(middle, size, low, centre, high, width):
    corners = [(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)]
    polygon = [np.array(corner) * size for corner in corners]
    polygon = clip(clip(polygon, low[0] - middle, -low[1]), high[0] - middle, high[1])
    if len(polygon) < 3:
        return 0
    p = np.array(polygon)
    q = np.roll(p, -1, axis=0)
    area = cross(p, q).sum() / 2
    if area < 1e-12:
        return 0
    if width is None:
        centroid = middle + ((p + q) * cross(p, q)[:, None]).sum(axis=0) / (6 * area)
        spread = sum(abs(cross(centre[1], e[1])) / (centre[1] @ e[1]) for e in (low, high))
        width = spread * (centroid - centre[0]) @ centre[1]
    return area / width


def distance_weights(middles, size, low, centre, high):
    along = int(abs(centre[1][1] / size[1]) > abs(centre[1][0] / size[0]))
    other = 1 - along
    a, b = (p[other] + (middles[:, along] - p[along]) * d[other] / d[along] for p, d in (low, high))
    a, b = np.minimum(a, b), np.maximum(a, b)
    near, far = middles[:, other] - size[other] / 2, middles[:, other] + size[other] / 2
    overlap = np.maximum(np.minimum(b, far) - np.maximum(a, near), 0)
    return overlap / (b - a) * size[along] / abs(centre[1][along])


def planar_matrix(model, shape, size, angles, bins, width, center, fan=None):
    middles, size, rows = pixel_centres(*shape, *size), np.array(size), []
    for angle in angles:
        for b in range(bins):
            low, centre, high = (ray(angle, (b - center + k) * width, fan) for k in (-0.5, 0, 0.5))
            if model == "siddon":
                rows.append(chords(*centre, middles, size))
            elif model == "distance":
                rows.append(distance_weights(middles, size, low, centre, high))
            else:
                flat = None if fan else width
                rows.append([strip_weight(m, size, low, centre, high, flat) for m in middles])
    return np.array(rows)


def quotient(a, b):
    return np.divide(a, b, out=np.zeros(np.broadcast(a, b).shape), where=b != 0)


def interleaved(views, bins, count):
    return [np.arange(views * bins).reshape(views, bins)[k::count].ravel() for k in range(count)]


def solve(algorithm, matrix, y, subsets, iterations, start=None, relax=1.0, additive=0.0):
    """The update rules as they are written down. `subsets` lists each one's rows."""
    y = np.ravel(y).astype(float)
    y = y if algorithm in ("sart", "hbir") else np.maximum(y, 0)
    r = np.broadcast_to(np.ravel(additive), y.shape)
    parts = [(matrix[rows], y[rows], r[rows]) for rows in subsets]
    s_k = [a.T @ np.ones(a.shape[0]) for a, _, _ in parts]
    s = sum(s_k)
    x = np.where(s != 0, float(algorithm != "sart") if start is None else np.ravel(start), 0.0)
    complete = [x * (a.T @ quotient(y_k, a @ x + r_k)) for a, y_k, r_k in parts]
    for _ in range(iterations):
        for k, (a, y_k, r_k) in enumerate(parts):
            expected = a @ x + r_k
            if algorithm == "sart":
                step = a.T @ quotient(y_k - expected, a @ np.ones_like(x))
                x = x + relax * quotient(step, s_k[k])
            elif algorithm == "hbir":
                step = quotient(a.T @ (y_k - expected), a.T @ expected)
                x = np.maximum(x + relax * x * step, 0)
            elif algorithm == "cosem":
                complete[k] = x * (a.T @ quotient(y_k, expected))
                x = quotient(sum(complete), s)
            else:
                x = np.where(s_k[k] != 0, x * quotient(a.T @ quotient(y_k, expected), s_k[k]), x)
    return x


def noisy_data(matrix, rng, slices=None):
    """Poisson data of a random image: [row], or [slice, row]."""
    x = rng.uniform(0.2, 2, (matrix.shape[1], slices or 1))
    y = rng.poisson(matrix @ x).T.astype(np.float32)
    return y if slices else y[0]


def same(a, b):
    return a.shape == b.shape and (a != b).nnz == 0


def disc_sinogram(angles, bins, center, disc, width=1, fan=None):
    """The chords of a disc (x, y, radius), averaged over three rays in each bin."""
    center = (bins - 1) / 2 if center is None else center
    offsets = (np.arange(bins)[:, None] + np.array([-1, 0, 1]) / 3 - center) * width
    views = []
    for angle in angles:
        point, direction = ray(angle, offsets[..., None], fan)
        distance = cross(direction, np.array(disc[:2]) - point)
        views.append(2 * np.sqrt(np.maximum(disc[2] ** 2 - distance**2, 0)).mean(1))
    return np.array(views)


def kaczmarz(matrix, y, iterations, beta=0, relax=1, start=0, low=-np.inf):
    """Projects onto each equation of [A, sqrt(beta) I] [x; v] = y in turn, and then clamps."""
    rows, columns = matrix.shape
    system = np.hstack([matrix.toarray(), np.sqrt(beta) * np.eye(rows)])
    unknowns = np.r_[np.full(columns, float(start)), np.zeros(rows)]
    for _ in range(iterations):
        for row, value in zip(system, y, strict=True):
            if row[:columns].any() and not np.isnan(value):
                unknowns += relax * (value - row @ unknowns) / (row @ row) * row
                unknowns[:columns] = unknowns[:columns].clip(low)
    return unknowns[:columns]
