"""What a saved recipe must carry, beside the geometry, to repeat a scan's run."""

import numpy as np
from scanner_files import write_nikon
from tilted_scans import turned
from timed_scans import TimedScan


def test_a_recipe_keeps_the_type_and_the_window(sm):
    data = sm.save("y.npy", TimedScan([np.arange(60) * 3.0]).views)
    flags = {"geometry": "parallel", "type": "uint8", "window": "0:0.08", "save_recipe": "run.ini"}
    sm.run("sysmat-solve", data=data, output="x.npy", **flags)
    sm.run("sysmat-solve", data=data, output="again.npy", matrix="run.ini")
    assert sm.load("again.npy").dtype == np.uint8
    assert np.array_equal(sm.load("again.npy"), sm.load("x.npy"))
    assert sm.solve(data, "run.ini", type="float32").dtype == np.float32


def test_a_recipe_of_upright_vectors_leaves_the_file_s_pose_out(sm):
    write_nikon(sm.folder, ObjectTilt=3)
    name = next(sm.folder.glob("*.xtekct")).name
    text = dict(line.split("=") for line in (sm.folder / name).read_text().split() if "=" in line)
    views, pitch = int(text["Projections"]), float(text["DetectorPixelSizeX"])
    near, far = float(text["SrcToObject"]), float(text["SrcToDetector"])
    first = [(0, -near, 0), (0, far - near, 0), (pitch, 0, 0), (0, 0, pitch)]
    vectors = turned(np.tile(first, (views, 1, 1)), 2, np.arange(views) * 360 / views)
    flags = {"vectors": vectors.reshape(-1, 12), "save_recipe": "run.ini"}
    image = sm.solve(name, matrix=None, **flags)
    assert np.array_equal(sm.solve(name, "run.ini"), image)


def test_a_recipe_warns_only_of_a_cut_that_is_given_and_differs(sm):
    data = sm.save("y.npy", TimedScan([np.arange(60) * 3.0]).views)
    sm.solve(data, None, geometry="parallel", downsample=2, save_recipe="run.ini")
    sm.solve(data, "run.ini")
    assert "does not change it" not in sm.last.stderr
    sm.run("sysmat-solve", data=data, matrix="run.ini", downsample=1, output="x.npy", status=(0, 1))
    assert "--downsample does not change it" in sm.last.stderr
