"""Filtered backprojection."""

import numpy as np
import pytest
from reference import deviation

WIDE_FAN = {"geometry": "fan", "source_origin": 70, "source_detector": 140, "bin_width": 2}


@pytest.mark.parametrize(
    "options",
    [
        {"geometry": "parallel"},
        {"geometry": "parallel", "range": 360, "center": 45.2, "pixel": 0.5},
        WIDE_FAN,
        {**WIDE_FAN, "detector": "curved"},
        {**WIDE_FAN, "range": 252},
        {**WIDE_FAN, "geometry": "cone", "image": "48x48x9", "rows": 21, "model": "distance"},
    ],
)
def test_filtered_backprojection_recovers_a_smooth_object(sm, options):
    sm.gen(**{"image": 48, "views": 180, "bins": 80, **options})
    row, col = np.ogrid[:48, :48]
    x = np.exp(-((row - 18) ** 2 + (col - 29) ** 2) / 60)
    is_cone = "rows" in options
    y = sm.project(np.tile(x, (9, 1, 1)) if is_cone else x)
    image = sm.solve(y, algorithm="fdk" if is_cone else "fbp")
    assert deviation(image[4] if is_cone else image, x) < 0.025
    errors = [deviation(sm.project(sm.solve(y, start=s, iterations=1)), y) for s in ("fbp", 1)]
    assert errors[0] < errors[1] / 3
