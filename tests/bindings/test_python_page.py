"""The examples of docs/python.md. check_torch.py runs those that need PyTorch."""

import re
import warnings

import numpy as np
import scipy.ndimage
from conftest import ROOT


def test_the_examples_run_and_do_what_the_page_says(library, tmp_path, monkeypatch):
    page = (ROOT / "docs/python.md").read_text().split("## PyTorch")[0]
    monkeypatch.chdir(tmp_path)
    names = {}
    with warnings.catch_warnings():
        warnings.simplefilter("error", library.SysmatWarning)
        exec("".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    decided, image, truth = names["decided"], names["image"], names["truth"]
    assert abs(decided.center - 66.4) < 0.1
    assert (decided.voxel_size, decided.algorithm) == ((0.5, 0.5), "fbp")
    assert np.array_equal(names["again"], image)
    is_even = scipy.ndimage.binary_erosion(truth == 0.02, iterations=3)
    assert np.std(image[is_even]) < 0.7 * np.std(names["ringed"][is_even])
    assert abs(np.mean(image[is_even]) / 0.02 - 1) < 0.02
    assert np.std(names["by_hand"] - image) < 0.02 * np.std(image)
    assert abs(names["x"] - 1).max() < 1e-4
