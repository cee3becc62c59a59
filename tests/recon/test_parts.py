"""What must hold when a job is cut into parts, beside the image of test_routes.py."""

import json

import h5py
import numpy as np
import pytest
import tifffile
from random_jobs import balls
from reference import deviation
from scanner_files import write_nikon

SCAN = {"geometry": "parallel", "image": 16, "views": 20, "bins": 24}
CONE = {"geometry": "cone", "image": "14x14x12", "pixel": 1, "bin_width": 1.5, "center": 11.5}
CONE |= {"source_origin": 40, "source_detector": 60, "range": 360}
SLICES = 7


@pytest.fixture
def stack(sm):
    sm.gen(**SCAN)
    geometry = SCAN | {"bin_width": 1, "center": 11.5}
    return balls(geometry, np.arange(20) * 9, SLICES, 24) + np.float32(0.05)


def in_slabs(sm, *data, **flags):
    image = sm.solve(*data, **{"slab": 2} | flags)
    assert "slabs of" in sm.last.stderr
    return image


def test_a_blur_outlives_its_slab(sm, stack):
    method = {"algorithm": "osem", "subsets": 2, "iterations": 2, "psf": 2}
    assert deviation(in_slabs(sm, stack, **method), sm.solve(stack, **method)) < 1e-5


@pytest.mark.parametrize("more", [{}, {"slab": 2}, {"mend": True}])
def test_corrections_follow_the_data(sm, stack, rng, more):
    factors = rng.uniform(0.9, 1.1, stack.shape).astype("f4")
    sm.gen("half.smx", **SCAN | {"views": 10})
    expected = sm.solve(stack[::2], "half.smx", normalization=factors[::2], **more)
    stored = {"data": stack.transpose(2, 1, 0), "normalization": factors.transpose(2, 1, 0)}
    image = sm.solve(matrix="half.smx", **stored, axes="bin,row,view", take_views="0::2", **more)
    assert deviation(image, expected) < 1e-5


@pytest.mark.parametrize("algorithm", ["pwls", "svrg"])
def test_beta_auto_is_one_value(sm, stack, rng, algorithm):
    counts = rng.poisson(200 * stack).astype("f4")
    factors = np.geomspace(1, 0.05, SLICES)[:, None] * np.ones_like(stack)

    def beta(data, **flags):
        flags |= {"algorithm": algorithm, "iterations": 1, "attenuation": factors}
        sm.solve(data, report="report.json", **flags)
        return sm.report()["beta"]

    whole = beta(counts)
    assert beta(counts, slab=2) == pytest.approx(whole, rel=1e-3)
    counts[:, 0] = 0
    assert 0.5 < beta(counts, slab=1) / whole < 2


@pytest.mark.parametrize(
    "more", [{"report": "report.json"}, {"post_filter": 2}, {"mask": "circle"}, {"mask": "m.npy"}]
)
def test_fdk_gives_the_planes_that_are_asked_for(sm, rng, more):
    frames = balls(CONE, np.arange(30) * 12, 14, 24)
    sm.save("m.npy", rng.uniform(size=(12, 14, 14)) > 0.2)
    flags = CONE | more | {"algorithm": "fdk", "matrix": None}
    planes = in_slabs(sm, frames, slices="3:8", **flags)
    assert planes.shape == (5, 14, 14)
    assert deviation(planes, sm.solve(frames, **flags)[3:8]) < 1e-5


def test_a_start_may_be_zero_in_one_slab(sm, stack):
    start = np.ones((SLICES, 16, 16), "f4")
    start[6:] = 0
    assert deviation(in_slabs(sm, stack, start=start), sm.solve(stack, start=start)) < 1e-5


@pytest.mark.parametrize("slab", [2, None])
def test_a_mask_with_too_many_slices_is_refused(sm, stack, slab):
    files = {"data": sm.save("y.npy", stack), "mask": sm.save("m.npy", np.ones((9, 16, 16)))}
    assert "m.npy" in sm.fails("sysmat-solve", matrix="A.smx", **files, slab=slab, output="x.npy")


def test_figures_iterates_and_the_check_are_those_of_the_whole(sm, stack, rng):
    truth = rng.uniform(0, 0.1, (SLICES, 16, 16))
    flags = {"iterations": 4, "save_every": 2, "check": True, "reference": truth}
    sm.solve(stack, report="whole.json", **flags)
    second = sm.load("out_0002.npy")
    (sm.folder / "out_0002.npy").unlink()
    in_slabs(sm, stack, report="slabs.json", **flags)
    assert deviation(sm.load("out_0002.npy"), second) < 1e-5
    whole, slabs = (sm.report(name)["iterations"] for name in ("whole.json", "slabs.json"))
    for name in "objective", "residual", "change", "pe", "mse", "psnr":
        assert [at[name] for at in slabs] == pytest.approx([at[name] for at in whole], rel=1e-3)
    assert not list(sm.folder.glob(".*"))


def test_a_finished_checkpoint_of_slabs_goes_on_to_more_iterations(sm, stack):
    method = {"algorithm": "cosem", "subsets": 2}
    in_slabs(sm, stack, iterations=2, checkpoint="state", **method)
    resumed = sm.solve(stack, iterations=5, resume="state", checkpoint="state", **method)
    assert resumed.tobytes() == in_slabs(sm, stack, iterations=5, **method).tobytes()
    flags = {"matrix": "A.smx", "data": "data.npy", "output": "x.npy", "resume": "state"}
    assert "other slices" in sm.fails("sysmat-solve", **flags, **method, slices="1:6")
    assert "other solver settings" in sm.fails("sysmat-solve", **flags, **method, start=5)


def kill_late(sm, **flags):
    steps = sm.solve_until(0, **flags)
    (sm.folder / flags["output"]).unlink()
    sm.solve_until(int(0.75 * steps), **flags)


def linked_file(sm, stack, scale):
    with h5py.File(sm.folder / "target.h5", "w") as file:
        file["frames"] = scale * stack
    if not (sm.folder / "scan.h5").exists():
        with h5py.File(sm.folder / "scan.h5", "w") as file:
            file["exchange/data"] = h5py.ExternalLink("target.h5", "frames")
    return {"data": "scan.h5", "matrix": "A.smx", "slab": 1}


def nikon_file(sm, _, scale):
    if scale == 1:
        write_nikon(sm.folder, Projections=24, AngularStep=15)
    else:
        for path in sm.folder.glob("*.tif"):
            tifffile.imwrite(path, tifffile.imread(path) // scale)
    return {"data": "part.xtekct", "image": "12x12x8", "pixel": 1, "center": 31.5, "slab": 1}


@pytest.mark.parametrize("write", [linked_file, nikon_file])
@pytest.mark.parametrize("has_changed", [False, True])
def test_a_killed_run_starts_again_if_a_file_behind_its_data_changed(sm, stack, write, has_changed):
    flags = write(sm, stack, 1)
    kill_late(sm, **flags, output="x.npy")
    if has_changed:
        write(sm, stack, 2)
    assert ("resuming" in sm.run("sysmat-solve", **flags, output="x.npy").stderr) != has_changed
    assert ("starts again" in sm.last.stderr) == has_changed
    sm.run("sysmat-solve", **flags, output="again.npy")
    assert np.array_equal(sm.load("x.npy"), sm.load("again.npy"))


def test_python_is_called_with_each_part(library, stack):
    seen = []

    def watch(iterate):
        seen.append((iterate.part, iterate.parts, iterate.iteration, iterate.slices, iterate.image))

    flags = {"range": 180, "center": 11.5, "image": 16, "algorithm": "sirt", "iterations": 2}
    volume = library.reconstruct(stack, callback=watch, slab=3, **flags)
    assert [at[:3] for at in seen] == [(part, 3, step) for part in range(3) for step in (1, 2)]
    for *_, slices, image in seen[1::2]:
        assert np.array_equal(image, volume[slices])


def test_python_writes_to_a_file_as_it_goes(library, sm, stack):
    matrix, path = library.load(sm.folder / "A.smx"), sm.folder / "x.tif"
    names = []
    result = library.solve(
        matrix,
        sm.folder / sm.save("y.npy", stack),
        output=path,
        slab=2,
        report=sm.folder / "report.json",
        callback=lambda _: names.append(sorted(p.name for p in sm.folder.glob("*x.tif*"))),
    )
    assert result is None
    assert names[-1] == [".x.tif.unfinished"]
    assert deviation(tifffile.imread(path), library.solve(matrix, stack)) < 1e-5
    assert json.loads((sm.folder / "report.json").read_text())["slices"] == SLICES
    with pytest.raises(library.SysmatError, match=r"y\.npy"):
        library.solve(matrix, sm.folder / "y.npy", output=sm.folder / "y.npy")


def test_iterates_are_saved_in_a_format_that_cannot_grow(sm, stack):
    flags = {"matrix": "A.smx", "data": sm.save("y.npy", stack), "slab": 2, "iterations": 2}
    sm.run("sysmat-solve", **flags, save_every=1, output="x.nii.gz")
    assert np.array_equal(sm.read("x_0002.nii.gz"), sm.read("x.nii.gz"))
