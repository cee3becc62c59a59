"""One scan gives one image, in one place, whatever holds it."""

import numpy as np
import pytest
from reference import deviation
from scanner_files import Scan, ball_errors, containers_for, integrals, turn, write_scan

PITCH, RADIUS, CENTER = 0.4, 6, 24.8


def lopsided_scan(geometry):
    """By our conventions: at angle 0 the source is on -y, bins grow along x, and rows along z."""
    angles = np.arange(90) * (2.0 if geometry == "parallel" else 4.0)
    near, far = (1e5, 1e5) if geometry == "parallel" else (50, 70)
    row, column = np.indices((24, 48))
    points = np.stack([(column - CENTER) * PITCH, 0 * row + far - near, (row - 11.5) * PITCH], -1)
    lines = [integrals(np.array([0, -near, 0]), points, turn(2, -a), RADIUS) for a in angles]
    frames = np.rint(100 + 30000 * np.exp(-np.array(lines))).astype("u2")
    flats, darks = (np.full((2, 24, 48), level, "u2") for level in (30100, 100))
    lengths = (None, None) if geometry == "parallel" else (near, far)
    return Scan(frames, angles, geometry, PITCH, *lengths, flats, darks)


@pytest.mark.parametrize("geometry", ["parallel", "cone"])
def test_no_container_mirrors_shifts_or_rescales(sm, geometry):
    scan, first = lopsided_scan(geometry), None
    pixel = PITCH if geometry == "parallel" else PITCH * 50 / 70
    for container in containers_for(scan):
        sm.folder /= container
        sm.folder.mkdir()
        flags = write_scan(sm.folder, container, scan)
        volume = sm.solve(matrix=None, **flags)
        assert ball_errors(volume, pixel, RADIUS).max() < 0.25, container
        first = volume if first is None else first
        assert deviation(volume, first) < 0.01, container
        sm.folder = sm.folder.parent
