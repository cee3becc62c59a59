"""Long stacks, a slab at a time."""

import resource

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from reference import deviation

# With 32 subsets a slice takes so much memory that 64 of them make a slab.
SCAN = {
    "geometry": "parallel",
    "image": 144,
    "pixel": 0.125,
    "bin_width": 3,
    "views": 32,
    "bins": 9,
}
METHOD = {"algorithm": "osem", "subsets": 32, "iterations": 1, "on_the_fly": True}
SLICES = 70


@pytest.fixture
def stack(sm, rng):
    sm.gen(**SCAN)
    return rng.uniform(1, 2, (32, SLICES, 9)).astype("f4")


def solve(sm, data, output, **options):
    sm.run("sysmat-solve", matrix="A.smx", data=data, output=output, **METHOD | options)
    assert "slabs of" in sm.last.stderr
    assert not list(sm.folder.glob(".*"))


def write_counts(sm, stack, how):
    counts, white = 10 + 90 * np.exp(-stack), np.full((2, SLICES, 9), 100.0)
    white[:, 60:] *= 2
    counts[:, 60:] += 100 * np.exp(-stack[:, 60:])
    if how == "h5":
        with h5py.File(sm.folder / "in.h5", "w") as file:
            file["exchange/data"], file["exchange/data_white"] = counts, white
            file["exchange/data_dark"] = 0 * white + 10
        return "in.h5", {}
    options = {"white": sm.save("white.npy", white), "dark": 10}
    if how == "tif":
        (sm.folder / "in").mkdir()
        for view, frame in enumerate(counts):
            packing = {"compression": "zlib", "rowsperstrip": 16} if view % 2 else {}
            tifffile.imwrite(sm.folder / f"in/{view}.tif", frame, **packing)
        return "in", options
    if how == "raw":
        counts.tofile(sm.folder / "in.raw")
        return "in.raw", options | {"raw_shape": f"32x{SLICES}x9", "raw_type": "float32"}
    return sm.save("in.npy", np.asfortranarray(counts.transpose(1, 0, 2))), options


def read_image(path):
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return file["exchange/data"][:]
    readers = {".tif": tifffile.imread, ".npy": np.load, ".raw": lambda p: np.fromfile(p, "f4")}
    return readers.get(path.suffix, lambda p: nibabel.load(p).get_fdata().T)(path)


@pytest.mark.parametrize(
    ("how", "extension"), [("npy", "h5"), ("h5", "tif"), ("tif", "raw"), ("raw", "nii")]
)
def test_slabs_give_each_slice_its_own_image(sm, stack, how, extension):
    data, options = write_counts(sm, stack, how)
    solve(sm, data, f"x.{extension}", slices=f"2:{SLICES}", **options)
    image = read_image(sm.folder / f"x.{extension}").reshape(SLICES - 2, -1)
    picked = [2, 65, 66, 69]
    assert deviation(image[np.subtract(picked, 2)], sm.solve(stack[:, picked], **METHOD)) < 1e-5


def test_what_is_said_is_of_the_whole_stack(sm, stack):
    stack[:, 64:] = np.nan
    stack[0, 0, 0] = np.nan
    solve(sm, sm.save("y.npy", stack), "x.npy", report="slabs.json")
    assert sm.last.stderr.count(f"{6 * 32 * 9 + 1} of {stack.size} bins") == 1
    assert sm.last.stderr.count("final residual") == 1
    sm.solve("y.npy", **METHOD, report="report.json", stop_change=0)
    assert f"takes all {SLICES} slices at once" in sm.last.stderr
    slabs, whole = sm.report("slabs.json"), sm.report()
    assert (slabs["slices"], slabs["warnings"]) == (SLICES, whole["warnings"])
    assert slabs["residual"] == pytest.approx(whole["residual"], rel=1e-4)
    for figure in ("objective", "residual"):
        expected = whole["iterations"][0][figure]
        assert slabs["iterations"][0][figure] == pytest.approx(expected, rel=1e-4)


def test_an_analytic_method_reports_its_time(sm, stack):
    sm.solve(sm.save("y.npy", stack), algorithm="fbp", report="report.json")
    assert sm.report()["solve_seconds"] > 0


@pytest.mark.parametrize("has_changed", [False, True])
@pytest.mark.heavy
def test_a_killed_run_goes_on_at_its_slab(sm, stack, has_changed):
    stack = np.tile(stack, (1, 3, 1))
    options = {"matrix": "A.smx", "data": sm.save("y.npy", stack), "output": "x.npy"}
    steps = sm.solve_until(0, **METHOD | options)
    (sm.folder / "x.npy").unlink()
    sm.solve_until(int(0.85 * steps), **METHOD | options)
    assert not (sm.folder / "x.npy").exists()
    if has_changed:
        sm.save("y.npy", 2 * stack)
    solve(sm, "y.npy", "x.npy")
    assert ("resuming" in sm.last.stderr) != has_changed
    solve(sm, "y.npy", "again.npy", threads=2)
    assert (sm.folder / "x.npy").read_bytes() == (sm.folder / "again.npy").read_bytes()


@pytest.mark.parametrize("extension", ["npy", "h5"])
def test_a_full_disk_is_found_at_the_start(sm, stack, extension):
    message = sm.fails(
        "sysmat-solve",
        matrix="A.smx",
        data=sm.save("y.npy", stack),
        output=f"x.{extension}",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20)),
        **METHOD,
    )
    assert "it needs 5.81 MB" in message
    assert "ulimit -f limits a file to 1.05 MB" in message


def test_a_method_that_couples_slices_says_what_it_needs(sm):
    sm.gen(**SCAN)
    np.lib.format.open_memmap(sm.folder / "y.npy", "w+", "u1", (32, 20_000_000, 9))
    options = {"matrix": "A.smx", "data": "y.npy", "output": "x.npy"}
    assert "cgls takes all 20000000 slices" in sm.fails("sysmat-solve", algorithm="cgls", **options)


@pytest.mark.parametrize("slices", ["2:9", "-9:2", "4", "3:3"])
def test_slices_past_the_stack_are_refused(sm, slices):
    sm.gen(geometry="parallel", image=8, views=6, bins=9)
    job = {"matrix": "A.smx", "data": sm.save("y.npy", np.ones((6, 4, 9))), "output": "x.npy"}
    assert "not within the 4 slices" in sm.fails("sysmat-solve", f"--slices={slices}", **job)
