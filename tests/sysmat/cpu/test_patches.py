"""The patch kernels, on stored and computed weights, against the unfolded matrix."""

import numpy as np
import pytest
from reference import FAN, PARALLEL, deviation

FAR_FAN = FAN | {"image": 40, "bins": 51, "source_origin": 150, "source_detector": 240}
SCANS = [
    PARALLEL,
    PARALLEL | {"image": 35, "views": 21, "center": 15.3},
    PARALLEL | {"image": "37x20", "pixel": "1x1.4", "image_offset": "2x-1", "range": 360},
    PARALLEL | {"views": None, "angles": np.arange(0, 181, 15), "center": 12},
    PARALLEL | {"bin_width": 0.21, "bins": 99},
    PARALLEL | {"bin_width": 3.3, "bins": 5},
    FAN,
    FAR_FAN,
    FAR_FAN | {"center": 21.7, "pixel": "1x0.8"},
    FAR_FAN | {"detector": "curved", "views": 15, "bin_width": 0.7, "bins": 120},
]


@pytest.mark.parametrize("model", ["strip", "distance", "siddon", "pixel"])
@pytest.mark.parametrize("scan", SCANS, ids=range(len(SCANS)))
def test_products_equal_those_of_the_matrix(sm, rng, scan, model):
    matrix = sm.matrix(**scan, model=model)
    shape = sm.json("info", "A.smx")
    for slices, on_the_fly in [(1, True), (2, True), (11, True), (11, False)]:
        x = rng.normal(size=(slices, *shape["image_shape"]))
        y = rng.normal(size=(slices, *shape["data_shape"]))
        ax = sm.project(x, on_the_fly=on_the_fly, slices=":").swapaxes(0, 1)
        assert deviation(ax, x.reshape(slices, -1) @ matrix.T) < 1e-5
        aty = sm.backproject(y.swapaxes(0, 1), on_the_fly=on_the_fly)
        assert deviation(aty, y.reshape(slices, -1) @ matrix) < 1e-5


@pytest.mark.parametrize("scan", [SCANS[1], SCANS[3], FAR_FAN], ids=range(3))
@pytest.mark.parametrize("source", ["stored", "recipe"])
def test_threads_and_memory_change_no_byte(sm, rng, scan, source):
    sm.gen(**scan)
    about = sm.json("info", "A.smx")
    (sm.folder / "A.ini").write_text("".join(f"{k} = {v}\n" for k, v in about["recipe"].items()))
    views, bins = about["data_shape"]
    y = rng.uniform(size=(views, 9, bins))
    options = {"algorithm": "osem", "subsets": 3, "iterations": 2}
    options["matrix"] = "A.smx" if source == "stored" else "A.ini"
    expected = sm.solve(y, check=True, **options)
    for others in [{"threads": 3}, {"memory": "40K"}, {"memory": 1, "threads": 2}]:
        assert np.array_equal(sm.solve(y, **options, **others), expected)
    assert ("streamed" if source == "stored" else "computed") in sm.last.stderr
    for isa in ("portable", "auto"):
        assert deviation(sm.solve(y, isa=isa, on_the_fly=True, **options), expected) < 1e-5


def test_streaming_needs_no_scratch_file(sm, rng):
    sm.gen(**PARALLEL)
    y = rng.uniform(size=(20, 9, 35))
    expected = sm.solve(y)
    sm.env["TMPDIR"] = str(sm.folder / "absent")
    assert deviation(sm.solve(y, memory=1), expected) < 1e-5


def test_a_recipe_chooses_between_holding_and_computing(sm, rng):
    (sm.folder / "A.ini").write_text("".join(f"{k} = {v}\n" for k, v in PARALLEL.items()))
    y = rng.uniform(size=(20, 35))
    held = sm.solve(y, matrix="A.ini")
    assert "resident" in sm.last.stderr
    assert deviation(sm.solve(y, matrix="A.ini", memory="1K"), held) < 1e-5
    assert "computed on the fly" in sm.last.stderr
