"""Scanners as tables of crystals, and events between them from closed forms."""

import numpy as np


def stack(plane, z):
    """Crystal ring * detectors + detector."""
    return np.array([(x, y, height) for height in z for x, y in plane])


def faces(sides, across, radius):
    """Flat panels, clockwise from the top."""
    turns = np.arange(sides)[:, None] * 2 * np.pi / sides
    x = across * np.cos(turns) + radius * np.sin(turns)
    return np.c_[x.ravel(), (radius * np.cos(turns) - across * np.sin(turns)).ravel()]


def centred(count, pitch):
    return (np.arange(count) - (count - 1) / 2) * pitch


def box(across=12, rings=6):
    return stack(faces(4, centred(across, 3), 1.5 * across + 1), centred(rings, 3))


def blocks():
    return stack(faces(8, centred(6, 3), 26), (centred(2, 12)[:, None] + centred(3, 3)).ravel())


def cylinder():
    return stack(faces(48, np.zeros(1), 25), centred(6, 3))


def pairs(crystals):
    return np.stack(np.triu_indices(len(crystals), 1), 1)


def rod_chords(ends, radius, half_length):
    """Of lines [line, end, axis] through a cylinder about the axis."""
    start, span = ends[:, 0], ends[:, 1] - ends[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        squared = (span[:, :2] ** 2).sum(1)
        middle = -(start[:, :2] * span[:, :2]).sum(1) / squared
        half = np.sqrt(middle**2 + (radius**2 - (start[:, :2] ** 2).sum(1)) / squared)
        caps = np.sort((np.array([[-half_length], [half_length]]) - start[:, 2]) / span[:, 2], 0)
    inside = np.minimum(middle + half, caps[1]) - np.maximum(middle - half, caps[0])
    return np.nan_to_num(inside).clip(0) * np.linalg.norm(span, axis=1)


def through_point(crystals, point, width=1.0):
    """The pairs whose lines pass near a point, and its place from their middles."""
    ids = pairs(crystals)
    start, span = crystals[ids[:, 0]], crystals[ids[:, 1]] - crystals[ids[:, 0]]
    length = np.linalg.norm(span, axis=1)
    along = ((point - start) * span).sum(1) / length
    near = np.linalg.norm(start + span * (along / length)[:, None] - point, axis=1) < width
    order = np.random.default_rng(0).permutation(near.sum())
    return ids[near][order], (along - length / 2)[near][order]


def centroid(image, pixel):
    weights = np.where(image > 0.2 * image.max(), image, 0)
    index = np.indices(image.shape).reshape(3, -1) @ weights.ravel() / weights.sum()
    z, down, x = (index - (np.array(image.shape) - 1) / 2) * pixel
    return np.array([x, -down, z])
