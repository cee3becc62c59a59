"""The tiles of our own kernels, where the image's diagonal and axes cut them."""

import numpy as np
import pytest
from reference import deviation


@pytest.mark.parametrize(("image", "views"), [(33, 8), (71, 8), (70, 6), ("70x9", 8)])
def test_both_products_equal_the_cpus(sm, rng, image, views):
    sm.use("double-lanes")
    matrix = sm.gen(geometry="parallel", image=image, views=views, bins=101)
    x = rng.uniform(size=sm.json("info", matrix)["image_shape"][-2:]).astype(np.float32)
    y = sm.project(x, matrix, backend="cpu")
    assert deviation(sm.project(x, matrix), y) < 1e-5
    how = {"algorithm": "sirt", "iterations": 1}
    assert deviation(sm.solve(y, **how), sm.solve(y, **how, backend="cpu")) < 1e-5
