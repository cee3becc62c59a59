"""A source is opened once, and its stamp follows every file that holds its values."""

import os
import shutil
import subprocess

import h5py
import numpy as np
import pytest
import tifffile
from conftest import BUILD
from scanner_files import write_mrc, write_nikon, write_skyscan

FRAMES = np.arange(1, 121, dtype="u2").reshape(5, 4, 6)
PROGRAM = BUILD / "tests/source_stamp"


def stamp(path):
    return subprocess.run([PROGRAM, path], capture_output=True, check=True).stdout


def write_nxtomo(path, frames=FRAMES):
    with h5py.File(path, "w") as file:
        file["entry/instrument/detector/data"] = frames
        file["entry/instrument/detector/image_key"] = [2, 1, 0, 0, 0][: len(frames)]
        file["entry/sample/rotation_angle"] = [0, 0, 0, 60, 120][: len(frames)]


def write_linked(folder, how):
    with h5py.File(folder / "frames.h5", "w") as file:
        file["frames"] = FRAMES
    with h5py.File(folder / "scan.h5", "w") as file:
        if how == "link":
            file["exchange/data"] = h5py.ExternalLink("frames.h5", "frames")
        else:
            layout = h5py.VirtualLayout(FRAMES.shape, "u2")
            layout[:] = h5py.VirtualSource("frames.h5", "frames", FRAMES.shape)
            file.create_virtual_dataset("exchange/data", layout)


def write_source(sm, kind):
    """Returns the source's name, and that of a file that holds some of its values."""
    folder = sm.folder
    if kind in ("link", "virtual"):
        write_linked(folder, kind)
        return "scan.h5", "frames.h5"
    if kind == "nikon":
        write_nikon(folder, Projections=3)
        return "part.xtekct", "part 1_0002.tif"
    if kind == "skyscan":
        write_skyscan(folder, 1)
        return "bone.log", "bone~0000000007.tif"
    if kind == "folder":
        for view, frame in enumerate(FRAMES):
            tifffile.imwrite(folder / f"p{view}.tif", frame)
        return ".", "p3.tif"
    if kind == "mrc":
        write_mrc(folder / "t.mrc", FRAMES)
        np.savetxt(folder / "t.tlt", np.arange(5))
        return "t.mrc", "t.tlt"
    if kind == "nxtomo":
        write_nxtomo(folder / "s.nx")
        return "s.nx", "s.nx"
    sm.run("sysmat", "convert", sm.save("in.npy", FRAMES), f"a.{kind}")
    return f"a.{kind}", "a.v" if kind == "hv" else f"a.{kind}"


@pytest.mark.parametrize(
    "kind", ["link", "virtual", "nikon", "skyscan", "folder", "mrc", "nxtomo", "hv"]
)
def test_the_stamp_follows_the_files_behind_a_source(sm, kind):
    source, holder = (sm.folder / name for name in write_source(sm, kind))
    first = stamp(source)
    (sm.folder / "output.npy").write_text("an unrelated file")
    assert stamp(source) == first
    # Another file, of the same size and date.
    shutil.copy2(holder, sm.folder / "copy")
    os.replace(sm.folder / "copy", holder)
    assert stamp(source) != first


@pytest.mark.parametrize(
    ("kind", "most"), [("nxtomo", 2), ("link", 2), ("nikon", 1), ("mrc", 1), ("npy", 1), ("tif", 1)]
)
def test_a_file_is_opened_once_and_once_more_by_libhdf5(sm, kind, most):
    log = sm.folder / "calls"
    trace = ["strace", "-e", "trace=openat,open", "-o", log]
    if not shutil.which("strace") or subprocess.run([*trace, "true"], check=False).returncode:
        pytest.skip("strace is absent, or may not trace")
    source = sm.folder / write_source(sm, kind)[0]
    env = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}
    subprocess.run([*trace, PROGRAM, source], check=True, capture_output=True, env=env)
    assert 1 <= log.read_text().count(f'{source.name}"') <= most


@pytest.mark.parametrize("shape", [(0, 4, 6), (5, 0, 6), (5, 4, 0)])
def test_a_scan_with_an_empty_axis_is_refused(sm, shape):
    write_nxtomo(sm.folder / "s.nx", np.zeros(shape))
    with h5py.File(sm.folder / "s.h5", "w") as file:
        file["exchange/data"] = np.zeros(shape)
        file["exchange/theta"] = 36.0 * np.arange(shape[0])
    for name in "s.nx", "s.h5":
        assert "is empty" in sm.fails("sysmat-solve", data=name, output="x.npy")
