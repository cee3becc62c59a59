"""Damage, full disks, signals and failed allocations lose nothing."""

import os
import resource
import shutil
import signal
import struct
import subprocess
import time

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from conftest import BUILD, IS_SANITIZED, ROOT, flags
from reference import CONE, FAN, PARALLEL, PET, noisy_data

needs_plain_allocator = pytest.mark.skipif(
    IS_SANITIZED, reason="the sanitizer reserves its own memory"
)


def limit(which, amount):
    return lambda: resource.setrlimit(which, (amount, amount))


def test_any_changed_byte_or_cut_is_noticed(sm, library):
    sm.gen(geometry="parallel", image=4, views=4, bins=5, layout="csc")
    whole, path = (sm.folder / "A.smx").read_bytes(), sm.folder / "bad.smx"
    for at in range(len(whole)):
        for damaged in [
            whole[:at],
            whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :],
        ]:
            path.write_bytes(damaged)
            with pytest.raises(library.SysmatError, match=r"bad\.smx: .*(damaged|cut short|empty)"):
                library.solve(library.load(path), np.ones(20))


@pytest.mark.parametrize("how", [{}, {"memory": 1}], ids=str)
def test_a_damaged_block_leaves_no_image(anywhere, how):
    anywhere.gen(geometry="parallel", image=64, views=32, bins=64, layout="both")
    content = bytearray((anywhere.folder / "A.smx").read_bytes())
    content[200] ^= 1
    (anywhere.folder / "A.smx").write_bytes(content)
    options = {
        "matrix": "A.smx",
        "data": anywhere.save("y.npy", np.ones((32, 64))),
        "output": "x.npy",
    }
    assert "A.smx: the file is damaged" in anywhere.fails(
        "sysmat-solve", **options, **how, **anywhere.defaults
    )
    content[200] ^= 1
    content[struct.unpack_from("<Q", content, 24)[0] - 1] ^= 1
    (anywhere.folder / "A.smx").write_bytes(content)
    assert "checksum" in anywhere.fails("sysmat", "check", "A.smx")


ARRAY_FORMATS = ["npy", "mat", "h5", "tif", "png", "nii", "nii.gz", "hv", "csv", "raw"]


@pytest.mark.parametrize(
    "name", [f"x.{s}" for s in ARRAY_FORMATS] + [f"A.{s}" for s in ["smx", "mat", "npz", "mtx"]]
)
def test_a_disk_that_fills_at_any_write_damages_nothing(sm, rng, name):
    source = (
        sm.save("in.npy", rng.uniform(size=(70, 70))) if name[0] == "x" else sm.gen("in.smx", **FAN)
    )
    sm.run("sysmat", "convert", source, name)
    before = {path: path.read_bytes() for path in sm.folder.iterdir()}
    size = max(len(content) for path, content in before.items() if path.name != source)
    for room in [0, 100, *range(4096, size, max(4096, size // 8)), size - 9, size - 1]:
        message = sm.fails(
            "sysmat", "convert", source, name, preexec_fn=limit(resource.RLIMIT_FSIZE, room)
        )
        assert f"{name}: cannot write it" in message
        assert {path: path.read_bytes() for path in sm.folder.iterdir()} == before


def test_bad_outputs_are_found_before_the_work(sm):
    sm.gen(**PET)
    sm.run("sysmat", "phantom", image=PET["image"], output="x.hv")
    sm.project("x.hv")
    os.link(sm.folder / "out.npy", sm.folder / "same.npy")
    (sm.folder / "folder.npy").mkdir()
    options = {"matrix": "A.smx", "data": "out.npy", "iterations": 10**8, "output": "x.npy"}
    for change, status, words in [
        ({"output": "./same.npy"}, 2, "is an input too"),
        ({"report": "A.smx"}, 2, "is an input too"),
        ({"start": "x.hv", "checkpoint": "x.v"}, 2, "is an input too"),
        ({"report": "x.npy"}, 2, "named by both"),
        ({"output": "absent/x.npy"}, 1, "absent/x.npy: cannot write it"),
        ({"report": "absent/r.json"}, 1, "absent/r.json: cannot write it"),
        ({"output": "folder.npy"}, 1, "it is a folder"),
    ]:
        assert words in sm.fails("sysmat-solve", status=status, **options | change)
    assert "is an input too" in sm.fails("sysmat", "convert", "A.smx", "A.smx", status=2)


def interrupt(sm, number, is_ready, *words, **options):
    process = subprocess.Popen(
        sm.command(*words, **options), cwd=sm.folder, stderr=subprocess.PIPE, text=True
    )
    deadline = time.monotonic() + 60
    while not is_ready() and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.005)
    process.send_signal(number)
    return process.communicate(timeout=60)[1], process.returncode


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_solve_saves_its_last_iteration_and_resumes(sm, rng, number):
    y = sm.save("y.npy", noisy_data(sm.matrix(**PARALLEL), rng))
    method = {"algorithm": "cosem", "subsets": 4}
    options = {
        "matrix": "A.smx",
        "data": y,
        "output": "x.npy",
        "checkpoint": "c",
        "checkpoint_seconds": 0,
    }
    is_ready = (sm.folder / "c").exists
    message, status = interrupt(
        sm, number, is_ready, "sysmat-solve", iterations=10**8, **options, **method
    )
    assert status == 1
    done = int(message.split("x.npy holds iteration ")[1].split()[0])
    assert np.array_equal(sm.load("x.npy"), sm.solve(y, iterations=done, **method))
    resumed = sm.solve(y, iterations=done + 3, resume="c", **method)
    assert resumed.tobytes() == sm.solve(y, iterations=done + 3, **method).tobytes()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_generator_keeps_the_old_file(sm, number):
    before = (sm.folder / sm.gen(**PARALLEL)).read_bytes()

    def is_writing():
        try:
            return any(path.stat().st_size > 0 for path in sm.folder.glob(".*.tmp"))
        except FileNotFoundError:
            return False

    large = {"geometry": "parallel", "image": 512, "views": 4000, "bins": 512, "output": "A.smx"}
    assert interrupt(sm, number, is_writing, "sysmat-gen", **large)[1] == (
        1 if number == signal.SIGINT else -9
    )
    assert (sm.folder / "A.smx").read_bytes() == before
    assert number == signal.SIGKILL or not list(sm.folder.glob(".*"))


@pytest.mark.parametrize("algorithm", ["osem", "cosem", "sart", "cgls", "asd-pocs", "hbir"])
def test_a_resumed_run_has_the_bytes_of_an_unbroken_one(anywhere, rng, algorithm):
    y = noisy_data(anywhere.matrix(**FAN), rng, 2).reshape(2, 20, 35).transpose(1, 0, 2)
    method = {
        "algorithm": algorithm,
        "subsets": 1 if algorithm == "cgls" else 3,
        "relax_decay": 0.9,
    }
    anywhere.solve(y, iterations=2, checkpoint="c", **method)
    resumed = anywhere.solve(y, iterations=5, resume="c", checkpoint="c", **method)
    assert resumed.tobytes() == anywhere.solve(y, iterations=5, **method).tobytes()


def test_a_wrong_or_damaged_checkpoint_is_refused(sm, rng):
    y = noisy_data(sm.matrix(**FAN), rng)
    sm.solve(y, iterations=2, checkpoint="c")
    options = {"matrix": "A.smx", "data": "data.npy", "output": "x.npy", "resume": "c"}
    assert "other data" in sm.fails("sysmat-solve", **options | {"data": sm.save("z.npy", y + 1)})
    assert "other solver settings" in sm.fails("sysmat-solve", **options, algorithm="sart")
    (sm.folder / "c").write_bytes((sm.folder / "c").read_bytes()[:-4] + bytes(4))
    assert "c: the checkpoint is cut short or damaged" in sm.fails("sysmat-solve", **options)


@needs_plain_allocator
def test_a_matrix_that_does_not_fit_streams_by_itself(sm):
    sm.gen(geometry="parallel", image=384, views=96, bins=384, symmetry="off")
    y = sm.project(np.ones((384, 384)))
    settings = {"iterations": 1, "threads": 2, "backend": "cpu", "report": "report.json"}
    resident = sm.solve(y, **settings)
    room = limit(resource.RLIMIT_DATA, int(0.9 * sm.report()["resident_bytes"]))
    sm.run(
        "sysmat-solve", matrix="A.smx", data="data.npy", output="x.npy", preexec_fn=room, **settings
    )
    assert sm.report()["streamed_blocks"] > 0
    assert np.array_equal(sm.load("x.npy"), resident)


@needs_plain_allocator
def test_a_huge_matrix_is_estimated_or_refused_first(sm):
    huge = {"geometry": "parallel", "image": 2048, "views": 2400, "bins": 2048}
    lines = dict(
        line.split(": ") for line in sm.run("sysmat-gen", dry_run=True, **huge).stdout.splitlines()
    )
    assert float(lines["nonzeros"]) == pytest.approx(2048**2 * 2400 * 2.13, rel=0.08)
    assert not list(sm.folder.iterdir())
    room = limit(resource.RLIMIT_DATA, 40 << 20)
    assert "of memory, and" in sm.fails("sysmat-gen", output="A.smx", preexec_fn=room, **huge)


def test_a_disk_that_is_too_small_is_refused_first(sm):
    if subprocess.run(["unshare", "-rm", "true"], check=False, capture_output=True).returncode:
        pytest.skip("a small disk needs a mount namespace")
    (sm.folder / "disk").mkdir()
    sm.prefix = [
        "unshare",
        "-rm",
        "sh",
        "-c",
        'mount -t tmpfs -o size=1m none disk && exec "$@"',
        "sh",
    ]
    options = {
        "geometry": "parallel",
        "image": 256,
        "views": 256,
        "bins": 256,
        "output": "disk/A.smx",
    }
    assert "disk/A.smx: the file would take about" in sm.fails("sysmat-gen", **options)


def test_the_dry_run_is_near_the_truth(sm):
    options = {"geometry": "parallel", "image": 128, "views": 180, "bins": 128}
    estimate = sm.run("sysmat-gen", dry_run=True, **options).stdout
    info = sm.json("info", sm.gen(**options))
    for line in estimate.splitlines()[:6]:
        name, value = line.split(": ")
        assert float(value) == pytest.approx(info[name], rel=0.1)


SOLVE = "sysmat-solve --matrix A.smx --data y.npy --iterations 1 --backend cpu"


@pytest.mark.parametrize(
    "command",
    [
        "sysmat-gen r.ini --layout both --precision 16 -o out.smx",
        f"sysmat-gen {' '.join(flags(PET))} --layout csc -o out.smx",
        "sysmat-gen --import m.mat --normalize-columns -o out.npz",
        "sysmat-gen --import m.npz -o out.mat",
        "sysmat-gen --import m.mtx -o out.smx",
        f"{SOLVE} --algorithm cosem --subsets 2 --memory 1 --mask circle --check -o out.hv",
        f"{SOLVE} --algorithm asd-pocs --start fbp --mu-map x.npy --post-filter 2 -o out.png",
        f"{SOLVE} --algorithm cgls --reference x.npy --report r.json --checkpoint c -o out.mat",
        "sysmat-solve --matrix P.smx --events e.npy --iterations 1 --backend cpu -o out.nii",
        "sysmat simulate --matrix P.smx v.hv --counts 9 --tof-fwhm 9 --backend cpu -o out.npy",
        "sysmat bin --matrix P.smx e.npy -o out.hs",
        "sysmat backproject --matrix C.smx stack --white 9 --backend cpu -o out.h5",
        "sysmat picture A.smx -o out.png",
        "sysmat check A.smx --backend cpu --json",
        "sysmat info m.mat",
        "sysmat compare x.npy x.npy",
        "sysmat center y.npy --range 360",
    ],
)
def test_each_allocation_can_fail(sm, rng, command):
    matrix = sm.matrix(**{**FAN, "image": 12, "views": 8, "bins": 13})
    sm.save("x.npy", rng.uniform(size=(12, 12)))
    sm.save("y.npy", noisy_data(matrix, rng).reshape(8, 13))
    sm.save("e.npy", 20 * rng.normal(size=(9, 6)))
    (sm.folder / "angles.csv").write_text("0\n45\n90\n")
    (sm.folder / "r.ini").write_text(
        "geometry = parallel\nimage = 4\nbins = 5\nangles = angles.csv"
    )
    scipy.io.savemat(sm.folder / "m.mat", {"S": {"A": matrix}})
    scipy.io.mmwrite(sm.folder / "m.mtx", matrix)
    scipy.sparse.save_npz(sm.folder / "m.npz", matrix)
    if "P.smx" in command or "C.smx" in command:
        sm.gen("P.smx", **{**PET, "rings": 2, "detectors": 16})
        sm.gen("C.smx", **{**CONE, "views": 2})
        sm.run("sysmat", "phantom", image=PET["image"], output="v.hv")
        (sm.folder / "stack").mkdir()
        for view in range(2):
            tifffile.imwrite(sm.folder / f"stack/{view}.tif", np.ones((9, 15), "u1"))
    words = [BUILD / "tests/fail_allocation", command.split()[-1] if " -o " in command else "none"]
    env = {**sm.env, "OMP_NUM_THREADS": "1"}
    result = subprocess.run(
        [*words, *command.split(), "--quiet"],
        cwd=sm.folder,
        env=env,
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr[-3000:]
    assert int(result.stdout.split()[-1]) > 20
    assert not list(sm.folder.glob(".*"))


def test_the_c_api(sm):
    env = dict(sm.env)
    if shutil.which("localedef"):
        made = subprocess.run(
            ["localedef", "-i", "de_DE", "-f", "UTF-8", sm.folder / "de_DE.UTF-8"], check=False
        )
        if made.returncode == 0:
            env |= {"TEST_LOCALES": str(sm.folder), "LC_ALL": "de_DE.UTF-8"}
    result = subprocess.run(
        [BUILD / "tests/test_api"], env=env, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_shared_library_exports_the_header_and_no_more():
    library = next(BUILD.glob("lib*/**/libsysmat.so"))
    listing = subprocess.run(
        ["nm", "-D", "--defined-only", library], capture_output=True, text=True, check=True
    )
    exported = {line.split()[-1] for line in listing.stdout.splitlines() if " T " in line}
    header = (ROOT / "sysmat/sysmat.h").read_text()
    assert all(f"{name}(" in header for name in exported)
    assert len(exported) == header.count("\nSYSMAT_API")
