"""Each allocation of the readers of scans fails in turn."""

import subprocess

import h5py
import numpy as np
import pytest
import tifffile
from conftest import BUILD
from scanner_files import write_mrc, write_nikon

FRAMES = np.arange(100, 220, dtype="u2").reshape(5, 4, 6)


def write_scans(folder):
    with h5py.File(folder / "s.nx", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        detector["data"], detector["image_key"] = FRAMES, [2, 1, 0, 0, 0]
        detector["transformations/ry"], detector["x_rotation_axis_pixel_position"] = 180, 1
        file["entry/control/data"] = [1, 2, 3, 4, 5]
        file["entry/sample/rotation_angle"] = file["entry/sample/x_translation"] = np.arange(5)
    with h5py.File(folder / "s.h5", "w") as file:
        file["exchange/data"], file["exchange/data_white"] = FRAMES, 0 * FRAMES
        file["process/acquisition/flat_fields/flat_field_value"] = 900
    write_mrc(folder / "t.mrc", FRAMES, "Tilt axis angle = 85")
    np.savetxt(folder / "t.tlt", np.arange(5))
    (folder / "t.mrc.mdoc").write_text("[ZValue = 0]\nTiltAngle = 3\nRotationAngle = 175\n")
    write_nikon(folder, Projections=2)
    tifffile.imwrite(folder / "h.tif", FRAMES.reshape(5, 2, 2, 6), imagej=True)
    for name in "Tomo/p_-30", "Tomo/p_0", "Tomo/p_30", "Flats/f":
        (folder / "scan" / name).parent.mkdir(exist_ok=True, parents=True)
        tifffile.imwrite(folder / f"scan/{name}.tif", FRAMES[0], photometric="minisblack")
    np.savetxt(folder / "scan/angles.txt", [0, 30, -30])


@pytest.mark.parametrize("source", ["s.nx", "s.h5", "t.mrc", "part.xtekct", "h.tif", "scan"])
@pytest.mark.parametrize("command", ["info {}", "convert {} out.npy"])
def test_a_reader_survives_each_failure(sm, source, command):
    write_scans(sm.folder)
    output = "out.npy" if "out" in command else "none"
    words = [BUILD / "tests/fail_allocation", output, "sysmat", *command.format(source).split()]
    result = subprocess.run(
        [*words, "--quiet"], cwd=sm.folder, env=sm.env, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stderr[-3000:]
