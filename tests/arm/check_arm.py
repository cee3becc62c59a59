"""The ARM programs, under the emulator, beside this machine's. test.sh runs these.

The emulator is slow, so this machine makes the inputs and the float64 references.
"""

import subprocess

import numpy as np
import pytest
import scipy.sparse
from conftest import BUILD, ROOT, Programs, flags
from reference import CONE, FAN, PARALLEL, PET, deviation

SPECT = {"geometry": "spect", "image": "7x7x19", "pixel": 2, "views": 4, "bins": 9, "rows": 19}
SPECT |= {"orbit_radius": 16, "collimator": "1,0.05"}
TIME_BINS = {"tof_bins": 11, "tof_bin_width": 6, "tof_fwhm": 10}
FOOTPRINT = CONE | {"model": "footprint", "image": "7x6x21", "views": 5, "rows": 19}


class NativePrograms(Programs):
    def __init__(self, folder):
        super().__init__(folder)
        self.prefix = ["env"]  # with a prefix, the emulated launcher is not used

    def command(self, program, *words, **options):
        return [str(ROOT / "build/bin" / program), *map(str, words), *flags(options)]


@pytest.fixture
def arm(sm):
    sm.defaults = {"backend": "cpu"}
    return sm


@pytest.fixture
def native(tmp_path):
    programs = NativePrograms(tmp_path)
    programs.defaults = {"backend": "cpu"}
    return programs


# ---- The choice ----


def test_neon_is_chosen_and_printed_and_another_set_can_be_forced(arm, native, rng):
    assert arm.json("devices")[0]["kernels"] == "neon"
    native.gen(**PARALLEL)
    y = rng.uniform(size=(20, 35))
    expected = native.solve(y, iterations=2)
    for isa, used in [("auto", "neon"), ("neon", "neon"), ("portable", "portable")]:
        assert deviation(arm.solve(y, iterations=2, isa=isa, report="report.json"), expected) < 1e-5
        assert f'"{used}"' in (arm.folder / "report.json").read_text()
    message = arm.fails("sysmat", "check", "A.smx", isa="avx2")
    assert "does not run --isa avx2; its best is neon" in message


# ---- Kernels ----


def assert_products(arm, native, matrix, rng, slices=1, **options):
    shapes = native.json("info", "A.smx")
    stack = (slices,) if slices > 1 else ()
    x = rng.normal(size=(*stack, *shapes["image_shape"]))
    y = rng.normal(size=(*stack, *shapes["data_shape"]))
    is_sinogram = slices > 1 and len(shapes["data_shape"]) == 2
    forward = arm.project(x, **options)
    back = arm.backproject(y.swapaxes(0, 1) if is_sinogram else y, **options)
    if is_sinogram:
        forward = forward.swapaxes(0, 1)
    assert deviation(forward, x.reshape(slices, -1) @ matrix.T) < 1e-5
    assert deviation(back, y.reshape(slices, -1) @ matrix) < 1e-5


# With 8 symmetries, a slice is a pack of lanes. Without any, 1 and 3 slices take narrower kernels.
@pytest.mark.parametrize(
    ("scan", "slices"),
    [
        *((PARALLEL, slices) for slices in (1, 2, 3, 4)),
        *((PARALLEL | {"image_offset": "0.3x1.1"}, slices) for slices in (1, 3)),
        (PARALLEL | {"bin_width": 0.4, "bins": 60, "model": "distance"}, 1),
        (FAN | {"source_origin": 150, "source_detector": 240, "detector": "curved"}, 2),
    ],
)
def test_dense_patches_and_their_weights(arm, native, rng, scan, slices):
    assert_products(arm, native, native.matrix(**scan), rng, slices, on_the_fly=True)


@pytest.mark.parametrize(
    "scan",
    [
        CONE,
        CONE | {"precision": 16},
        CONE | {"symmetry": "off"},
        CONE | {"symmetry": "off", "precision": 16},
        CONE | {"center": 5.3},
        PET,
        PET | {"rings": 9, "detectors": 16, "bins": 7, "image": "6x6x17"},
        PET | TIME_BINS | {"detectors": 16, "bins": 7, "image": "6x6x7"},
        PET | TIME_BINS | {"rings": 9, "detectors": 8, "bins": 3, "image": "5x5x17"},
        FOOTPRINT | {"pixel": "2x2x2"},
        FOOTPRINT | {"pixel": "2x2x1.3", "detector": "curved"},
        FOOTPRINT | {"pixel": "2x2x0.8", "bin_width": 1.1},
        FOOTPRINT | {"pixel": "2x2x5"},
        SPECT,
    ],
)
def test_volumes(arm, native, rng, scan):
    assert_products(arm, native, native.matrix(**scan), rng)


@pytest.mark.parametrize("density", [1, 0.5])
def test_block_sparse_rows(arm, native, rng, density):
    dense = rng.uniform(1, 2, (601, 1003)) * (rng.uniform(size=(601, 1003)) < density)
    dense = dense.astype("f4").astype(float)
    scipy.sparse.save_npz(native.folder / "A.npz", scipy.sparse.csr_matrix(dense), compressed=False)
    native.run("sysmat-gen", "--import", "A.npz", output="A.smx")
    for slices in (1, 2):
        data = rng.uniform(1, 9, (slices, 601))
        x = np.ones((slices, 1003))
        for _ in range(2):
            x *= (data / (x @ dense.T)) @ dense / dense.sum(0)
        assert deviation(arm.solve(data, algorithm="mlem", iterations=2, start=1), x) < 1e-5
        assert "block-sparse rows" in arm.last.stderr


def test_spect_attenuates(arm, native, rng):
    native.gen(**SPECT)
    x, mu = rng.uniform(size=(2, 19, 7, 7))
    y = native.project(x, mu_map=mu / 20)
    assert deviation(arm.project(x, mu_map=mu / 20), y) < 1e-5
    assert (
        deviation(arm.backproject(y, mu_map=mu / 20), native.backproject(y, mu_map=mu / 20)) < 1e-5
    )


# A stack of 1 permutes bins, and the others have their slices in 1 to 4 vectors.
@pytest.mark.parametrize(
    ("scan", "slices"),
    [
        (PARALLEL, 1),
        (PARALLEL | {"bin_width": 0.3, "bins": 90}, 1),
        (PARALLEL, 3),
        (FAN, 7),
        (FAN | {"detector": "curved"}, 11),
        (PARALLEL, 16),
        (CONE, CONE["rows"]),
    ],
)
def test_filtered_backprojection(arm, native, rng, scan, slices):
    native.gen(**scan)
    y = rng.uniform(size=(scan["views"], slices, scan["bins"]))
    assert deviation(arm.solve(y, algorithm="fbp"), native.solve(y, algorithm="fbp")) < 1e-5


# With the taller voxels, a run of them spans more rows than two vectors hold.
@pytest.mark.parametrize("height", [1, 5])
def test_helical_backprojection(arm, native, rng, height):
    helix = {"geometry": "cone", "source_origin": 50, "source_detector": 80, "bins": 21, "rows": 12}
    helix |= {"views": 96, "range": 1440, "helix": 5, "bin_width": 1.6, "model": "footprint"}
    native.gen(**helix, image=f"10x9x{15 // height}", pixel=f"1x1x{height}")
    y = rng.uniform(size=(96, 12, 21))
    assert deviation(arm.solve(y, algorithm="fbp"), native.solve(y, algorithm="fbp")) < 1e-4


@pytest.mark.parametrize("algorithm", ["sart", "cgls", "cosem", "asd-pocs", "pwls", "svrg"])
def test_the_methods_rules_and_stencils(arm, native, algorithm):
    native.gen(**PARALLEL)
    y = native.project(native.phantom(image=24)) + 0.1
    method = {"algorithm": algorithm, "iterations": 3}
    if algorithm in ("pwls", "svrg"):
        method |= {"beta": 2, "prior": "huber", "delta": 0.1}
    assert deviation(arm.solve(y, **method), native.solve(y, **method)) < 1e-3


# ---- Files. Those of x86's releases are opened on ARM by tests/promises. ----


@pytest.mark.parametrize(
    "scan",
    [
        PARALLEL | {"center": 15.3, "first_angle": 7},
        FAN | {"detector": "curved", "precision": 16, "layout": "both"},
        CONE | {"model": "distance"},
        PET | {"model": "gaussian", "fwhm": 3},
    ],
)
def test_both_store_the_same_matrix(arm, native, scan):
    ours, theirs = (native.folder / name for name in (arm.gen("a.smx", **scan), native.gen(**scan)))
    assert ours.read_bytes() == theirs.read_bytes()


@pytest.fixture
def scan(native, rng):
    """The flags of a raw scan, off centre, with a dead pixel and counts below the dark's."""
    native.gen(geometry="parallel", image=24, views=48, bins=32, center=16.2)
    lines = native.project(np.stack([native.phantom(image=24)] * 6)) / 10
    counts = rng.poisson(5000 * np.exp(-lines)).astype(np.uint16) + 100
    counts[:, 2, 5] = counts[7, 1, 9] = 0
    white, dark = rng.poisson(5100, (3, 6, 32)), np.full((2, 6, 32), 100)
    files = {"data": counts, "white": white.astype("u2"), "dark": dark.astype("u2")}
    flags = {name: native.save(f"scan-{name}.npy", values) for name, values in files.items()}
    return flags | {"geometry": "parallel", "range": 180}


@pytest.mark.parametrize("way", [1, -1], ids=["from arm", "to arm"])
def test_a_scan_s_checkpoint_goes_on(arm, native, scan, way):
    writer, reader = (arm, native)[::way]
    job = scan | {"matrix": None, "algorithm": "sirt", "slices": "1:3"}
    if way < 0:  # what lies outside the grid is solved for, by each processor's own kernels
        job |= {"image": 20, "outside": True}
    writer.solve(**job, iterations=2, checkpoint="c")
    image = reader.solve(**job, iterations=4, resume="c", report="report.json")
    assert [figures["iteration"] for figures in reader.report()["iterations"]] == [3, 4]
    assert deviation(image, native.solve(**job, iterations=4)) < 1e-5


@pytest.mark.parametrize("way", [1, -1], ids=["from arm", "to arm"])
def test_a_checkpoint_of_attenuated_events_goes_on(arm, native, rng, way):
    writer, reader = (arm, native)[::way]
    native.gen(**PET)
    middles, halves = rng.uniform(-5, 5, (200, 3)), rng.normal(0, (30, 30, 2), (200, 3))
    job = {
        "events": np.c_[middles - halves, middles + halves],
        "mu_map": np.full((7, 12, 12), 0.01),
    }
    writer.solve(**job, iterations=1, checkpoint="c")
    image = reader.solve(**job, iterations=2, resume="c")
    assert deviation(image, native.solve(**job, iterations=2)) < 1e-4


@pytest.mark.parametrize("way", [1, -1], ids=["from arm", "to arm"])
def test_the_main_job_its_recipe_and_its_unfinished_output(arm, native, scan, way):
    writer, reader = (arm, native)[::way]
    expected = native.solve(matrix=None, **scan)
    assert deviation(writer.solve(matrix=None, **scan, save_recipe="job.ini"), expected) < 1e-4
    assert deviation(reader.solve(scan["data"], "job.ini"), expected) < 1e-4

    job = scan | {"memory": "30K", "output": "x.npy", "checkpoint_seconds": 0, "quiet": True}
    killer = (BUILD if writer is arm else ROOT / "build") / "tests/sudden_death"

    def run_until(step):
        words = [killer, str(step), "sysmat-solve", *flags(job)]
        return subprocess.run(words, cwd=arm.folder, capture_output=True, text=True, check=False)

    steps = int(run_until(0).stdout.split()[-1])
    (arm.folder / "x.npy").unlink()
    assert run_until(steps * 3 // 4).returncode != 0
    assert "resuming" in reader.run("sysmat-solve", **job | {"quiet": None}).stderr
    assert deviation(reader.load("x.npy"), expected) < 1e-4
