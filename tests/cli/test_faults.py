"""Damage, full disks, signals and failed allocations lose nothing."""

import os
import resource
import signal
import struct
import subprocess
import time

import numpy as np
import pytest
from conftest import IS_SANITIZED
from reference import CONE, FAN, PARALLEL, PET, deviation, noisy_data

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
def test_a_volume_with_no_room_for_lanes_still_runs_on_the_fly(sm):
    sm.gen(**CONE | {"image": "200x200x200", "pixel": 0.1, "views": 7, "center": 6.3})
    settings = {"iterations": 1, "threads": 1, "backend": "cpu", "on_the_fly": True}
    roomy = sm.solve(np.ones((7, 9, 15)), **settings)
    room = limit(resource.RLIMIT_DATA, 10 * roomy.nbytes)
    sm.run(
        "sysmat-solve", matrix="A.smx", data="data.npy", output="x.npy", preexec_fn=room, **settings
    )
    assert deviation(sm.load("x.npy"), roomy) < 1e-5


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
