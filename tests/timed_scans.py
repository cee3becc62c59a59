"""Time series from closed forms: a lopsided body in which a ball grows and moves."""

import numpy as np
from random_scans import LONG, Ellipsoid, Setup, image_error

DENSITY = 0.03


def parts_at(time, reach):
    ball = Ellipsoid((0.4 * reach, (0.3 - 0.12 * time) * reach, 1), (3 + 0.4 * time,) * 3, 1.5)
    body = Ellipsoid((0.1 * reach, -0.05 * reach, 0), (0.8 * reach, 0.6 * reach, LONG), 1, 0.6)
    return [body, ball, Ellipsoid((-0.35 * reach, -0.3 * reach, 0), (4, 4, LONG), 1)]


class TimedScan:
    """`angles` are [time, view]. Its `lines` are [time, view, row, bin]."""

    def __init__(self, angles, geometry="parallel", rows=4, bins=48, center=25.2):
        source = np.inf if geometry == "parallel" else 5.0 * bins
        self.setups = [
            Setup(geometry, own, bins, rows, center, source, parts=parts_at(time, 0.42 * bins))
            for time, own in enumerate(angles)
        ]
        self.lines = (DENSITY * np.array([s.integrals() for s in self.setups])).astype("f4")
        self.flags = {"geometry": geometry}
        if geometry != "parallel":
            self.flags |= {"source_origin": source, "source_detector": 2 * source, "bin_width": 2}

    @property
    def views(self):
        """One volume's after another's."""
        return self.lines.reshape(-1, *self.lines.shape[2:])

    def error(self, series, is_region=False):
        """Of the worst volume."""
        assert series.ndim == 4
        pairs = zip(self.setups, series / DENSITY, strict=True)
        return max(image_error(setup, image, is_region=is_region) for setup, image in pairs)
