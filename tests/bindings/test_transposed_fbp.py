"""Filtered backprojection as a linear map, and its transpose. check_torch.py has the module."""

import numpy as np
import pytest
from reference import CONE, FAN, PARALLEL, PET, deviation
from tilted_scans import laminography_vectors, turned

FLIPPED = np.tile([(0, -60.0, 0), (1, 40, 2), (-3, 0, 0), (0, 0, -3)], (24, 1, 1))
SCANS = {
    "parallel": PARALLEL,
    "uneven views, coarse pixels": PARALLEL
    | {"views": None, "angles": np.arange(20) ** 1.2 * 5, "image": "7x9", "pixel": 3},
    "offset axis": PARALLEL | {"range": 360, "center": 6.3, "image_offset": "1x-2"},
    "a grid past the detector": PARALLEL | {"image": 70, "bins": 16, "reversed": "bins"},
    "fan": FAN,
    "short curved fan": FAN | {"detector": "curved", "range": 240},
    "cone": CONE,
    "cone with many rows": CONE | {"rows": 40, "row_height": 0.7, "center_row": 15},
    "curved cone": CONE | {"detector": "curved", "model": "footprint"},
    "cone of vectors, upside down": {"geometry": "cone", "image": "10x10x6", "pixel": 2}
    | {"bins": 15, "rows": 9, "vectors": turned(FLIPPED, 2, np.arange(24) * 15)},
    "laminography": {"geometry": "parallel", "image": "12x12x5", "bins": 17, "rows": 13}
    | {"vectors": laminography_vectors(np.arange(70) * 360 / 70, 30)},
}


@pytest.mark.parametrize("name", SCANS)
@pytest.mark.parametrize("count", [1, 11])
def test_it_is_the_method_s_map_and_its_exact_transpose(library, rng, name, count):
    matrix = library.generate(**SCANS[name], backend="cpu")
    window = {"filter": "shepp-logan", "filter_cutoff": 0.8} if count > 1 else {}
    data, images = (rng.normal(size=(count, size)) for size in matrix.shape)
    forward = matrix._filter_back(data, False, window)
    solved = library.solve(matrix, data[-1].reshape(matrix.data_shape), algorithm="fbp", **window)
    assert deviation(forward[-1], solved.ravel()) < 1e-5

    back = matrix._filter_back(images, True, window)
    scale = np.linalg.norm(forward[0]) * np.linalg.norm(images[0]) / np.sqrt(matrix.shape[1])
    assert abs(forward @ images.T - data @ back.T).max() < 2e-4 * scale


def test_the_transpose_has_the_same_bytes_on_any_threads(library, rng):
    images = rng.normal(size=(3, 576))
    one, many = (library.generate(**FAN, threads=n)._filter_back(images, True, {}) for n in (1, 3))
    assert np.array_equal(one, many)


def test_what_has_no_transpose_is_refused(library):
    for scan, reason in ((CONE | {"helix": 9, "range": 720}, "helix"), (PET, "parallel, fan or")):
        matrix = library.generate(**scan)
        with pytest.raises(ValueError, match=reason):
            matrix._filter_back(np.ones((1, matrix.shape[1])), True, {})
