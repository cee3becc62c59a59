"""Whole numbers and series, from Python."""

import numpy as np
import pytest
import tifffile


def test_write_takes_a_type_and_a_window(library, tmp_path):
    values = np.arange(24.0).reshape(2, 3, 4)
    library.write(tmp_path / "s_%02d.tif", values, type="uint8", window=(-1, 50))
    assert np.array_equal(tifffile.imread(tmp_path / "s_01.tif"), 5 * (values[1] + 1))
    assert np.allclose(library.read(tmp_path / "s_01.tif"), values[1])


def test_a_solve_exports_its_image(library, tmp_path, rng):
    data = np.pad(rng.uniform(1, 2, (12, 3, 4)), ((0, 0), (0, 0), (2, 2)))
    options = {"geometry": "parallel", "center": 3.5}
    image = library.reconstruct(data, **options)
    path = tmp_path / "x.ome.tif"
    library.reconstruct(data, output=path, type="uint16", window=(-4, 4), **options)
    assert np.abs(tifffile.imread(path) * (8 / 65535) - 4 - image).max() < 1e-4
    with pytest.raises(library.SysmatError, match="no output file"):
        library.reconstruct(data, type="uint8", **options)
