"""The rotation axis."""

import numpy as np
import pytest
from reference import FAN, PARALLEL


@pytest.mark.parametrize("center", [58.3, 70.0])
@pytest.mark.parametrize(
    "geometry",
    [{"geometry": "parallel"}, {"geometry": "fan", "source_detector": 140, "bin_width": 1.6}],
)
def test_the_rotation_axis_is_found(sm, geometry, center):
    options = {
        **(FAN if "bin_width" in geometry else PARALLEL),
        **geometry,
        "views": 180,
        "bins": 128,
    }
    sm.gen(
        **options
        | {"image": 64, "center": center, "source_origin": 80 if "bin_width" in geometry else None}
    )
    sm.project(np.roll(sm.phantom(image=64), 5, 1), counts=1e7)
    assert sm.json("center", "out.npy", **geometry)["center"] == pytest.approx(center, abs=0.3)
