"""Ranks that take a job's slabs."""

import os
import shutil
import signal
import struct
import subprocess
import time

import numpy as np
import pytest
from conftest import IS_SANITIZED, ROOT
from mpi import launch, needs_mpi, ranks_of

pytestmark = needs_mpi

FAN = {"geometry": "fan", "image": 24, "views": 20, "bins": 35}
FAN |= {"source_origin": 60, "source_detector": 90}
CONE = FAN | {"geometry": "cone", "image": "24x24x22", "rows": 30}
PARALLEL = {"geometry": "parallel", "image": 24, "views": 20, "bins": 35}
SLICES = 22
SLOW = pytest.mark.slow


def prepare(sm, rng, scan):
    sm.gen(**scan)
    data = rng.uniform(1, 2, (scan["views"], scan.get("rows", SLICES), scan["bins"]))
    return {"matrix": "A.smx", "data": sm.save("y.npy", data.astype("f4")), "slab": 4}


def solve(sm, ranks, output, **options):
    launch(sm, ranks)
    sm.run("sysmat-solve", output=output, **options)
    assert not list(sm.folder.glob(".*"))
    return (sm.folder / output).read_bytes()


@pytest.mark.parametrize(
    ("ranks", "scan", "output", "method"),
    [
        (2, PARALLEL, "x.tif", {"algorithm": "gridrec", "slices": "3:21"}),
        (4, CONE, "x.npy", {"algorithm": "fdk", "post_filter": 2}),
        (3, FAN, "x.nii.gz", {"algorithm": "osem", "subsets": 4, "iterations": 2}),
        pytest.param(2, FAN, "x.h5", {"algorithm": "sart", "iterations": 2}, marks=SLOW),
        pytest.param(3, FAN, "x.mrc", {"algorithm": "pwls", "iterations": 2}, marks=SLOW),
        pytest.param(7, PARALLEL, "x.raw", {"algorithm": "fbp"}, marks=SLOW),
    ],
)
def test_ranks_write_the_bytes_of_a_plain_run(sm, rng, ranks, scan, output, method):
    options = prepare(sm, rng, scan) | method
    assert solve(sm, 0, output, **options) == solve(sm, ranks, output, **options)
    assert "slabs of 4" in sm.last.stderr
    assert "rank 0 writes" not in sm.last.stderr
    assert "compare" not in sm.last.stderr
    assert ("only 6 of the 7 ranks" in sm.last.stderr) == (ranks == 7)


def test_ranks_save_and_resume_their_own_slabs(sm, rng):
    options = prepare(sm, rng, FAN) | {"algorithm": "cosem", "subsets": 2}
    saving = {"iterations": 2, "save_every": 1}
    plain = solve(sm, 0, "plain.npy", checkpoint="plain", **saving, **options)
    (sm.folder / "state").write_text("left by another job")
    assert solve(sm, 4, "x.npy", checkpoint="state", **saving, **options) == plain
    assert "slabs of 4" in sm.last.stderr
    assert (sm.folder / "state").read_bytes() == (sm.folder / "plain").read_bytes()
    for iteration in ("0001", "0002"):
        assert np.array_equal(sm.load(f"x_{iteration}.npy"), sm.load(f"plain_{iteration}.npy"))

    longer = solve(sm, 0, "plain.npy", iterations=3, checkpoint="plain", **options)
    options |= {"iterations": 3, "resume": "state", "checkpoint": "state", "report": "report.json"}
    assert solve(sm, 2, "x.npy", **options) == longer
    assert [entry["iteration"] for entry in sm.report()["iterations"]] == [3]
    assert (sm.folder / "state").read_bytes() == (sm.folder / "plain").read_bytes()


def test_a_round_that_is_cut_off_loses_no_iterate(sm, rng):
    options = prepare(sm, rng, FAN) | {"algorithm": "mlem", "iterations": 2, "save_every": 1}
    solve(sm, 0, "plain.npy", **options)
    options |= {"checkpoint": "state", "checkpoint_seconds": 0}
    # The first rank fails at its second iterate, and the other finishes its slab.
    obstacle = sm.folder / ".x_0002.npy.unfinished"
    obstacle.mkdir()
    launch(sm, 2)
    assert "x_0002.npy" in sm.run("sysmat-solve", status=1, output="x.npy", **options).stderr
    obstacle.rmdir()
    solve(sm, 2, "x.npy", resume="state", **options)
    for iteration in ("0001", "0002"):
        assert np.array_equal(sm.load(f"x_{iteration}.npy"), sm.load(f"plain_{iteration}.npy"))


@SLOW
def test_ranks_pass_on_iterates_of_slabs_that_end_early(sm, rng):
    options = prepare(sm, rng, FAN) | {"algorithm": "pwls", "save_every": 4}
    outcomes = []
    for ranks in (0, 3):
        solve(sm, ranks, "x.npy", **options)
        files = {path.name: path.read_bytes() for path in sm.folder.glob("x*.npy")}
        outcomes.append((files, sm.last.stderr.count("is not written")))
        for name in files:
            (sm.folder / name).unlink()
    assert outcomes[0] == outcomes[1]
    assert "x_0008.npy" in files


@SLOW
@pytest.mark.skipif(IS_SANITIZED, reason="the sanitizer holds on to freed memory")
def test_memory_is_flat_in_the_slices_while_ranks_save(sm, rng):
    sm.gen(geometry="parallel", image=128, views=4, bins=128)
    options = {"matrix": "A.smx", "algorithm": "mlem", "slab": 16, "report": "report.json"}
    options |= {"checkpoint": "state", "save_every": 1}
    peaks = []
    for slices in (128, 1024):
        options["data"] = sm.save("y.npy", rng.uniform(1, 2, (4, slices, 128)).astype("f4"))
        solve(sm, 2, "x.npy", iterations=1, **options)
        saving = sm.report()["resident_bytes_of_ranks"]
        solve(sm, 2, "x.npy", iterations=2, resume="state", **options)
        peaks.append(max(saving + sm.report()["resident_bytes_of_ranks"]))
    assert peaks[1] - peaks[0] < sm.load("x.npy").nbytes / 2


def figures_of(report):
    """All that does not depend on the clock, as a flat list."""
    if isinstance(report, dict):
        kept = [v for k, v in report.items() if "seconds" not in k and "resident" not in k]
        return figures_of(kept)
    if isinstance(report, list):
        return [figure for entry in report for figure in figures_of(entry)]
    return [report]


def test_what_is_said_is_of_all_ranks(sm, rng):
    options = prepare(sm, rng, FAN) | {"algorithm": "mlem", "iterations": 2, "check": True}
    data = sm.load("y.npy")
    data[:3, 5, 7] = np.nan
    data[0, 9, :2] = -1
    sm.save("y.npy", data)
    truth = rng.uniform(size=(SLICES, 24, 24))
    options |= {"reference": sm.save("truth.npy", truth), "report": "report.json"}
    options |= {"regions": sm.save("regions.npy", np.ceil(3 * truth))}
    solve(sm, 0, "x.npy", **options)
    plain = sm.report()
    solve(sm, 3, "x.npy", **options)
    assert sm.last.stderr.count(f"3 of {data.size} bins") == 1
    assert len(sm.report()["resident_bytes_of_ranks"]) == 3
    expected = [pytest.approx(f, 1e-9) if isinstance(f, float) else f for f in figures_of(plain)]
    assert figures_of(sm.report()) == expected


def launch_apart(sm, options):
    """Gives rank 1 the folder `other`, as if it had a disk of its own."""
    launch(sm, 0)
    command = sm.command("sysmat-solve", **options)
    launch(sm, 1)
    sm.prefix += [*command, ":", "-n", "1", "--wdir", str(sm.folder / "other")]


def test_ranks_with_disks_of_their_own(sm, rng):
    options = prepare(sm, rng, FAN) | {"algorithm": "fbp"}
    plain = solve(sm, 0, "plain.npy", **options)
    other = sm.folder / "other"
    other.mkdir()
    for name in ("A.smx", "y.npy"):
        (other / name).write_bytes((sm.folder / name).read_bytes())
    stale = bytes(2 * len(plain))
    (other / ".x.npy.unfinished").write_bytes(stale)
    options["output"] = "x.npy"
    launch_apart(sm, options)
    assert "rank 0 writes all slabs" in sm.run("sysmat-solve", **options).stderr
    assert (sm.folder / "x.npy").read_bytes() == plain
    assert (other / ".x.npy.unfinished").read_bytes() == stale

    saving = options | {"algorithm": "mlem", "iterations": 1, "checkpoint": "state"}
    launch_apart(sm, saving)
    assert "that not every rank sees takes all 22" in sm.run("sysmat-solve", **saving).stderr
    assert not (other / "state").exists()

    launch_apart(sm, options)
    (sm.folder / "x.npy").unlink()
    data = sm.load("y.npy")
    data[3, -1, 3] += 1
    np.save(other / "y.npy", data)
    assert "different data" in sm.fails("sysmat-solve", status=2, **options)


@SLOW
def test_ranks_on_two_hosts(sm, rng):
    unshare = ["unshare", "--user", "--map-root-user", "--net", "--uts"]
    cable = ["ip", "link", "add", "name", "one", "type", "veth", "peer", "name", "two"]
    if not shutil.which("unshare") or subprocess.run(unshare + cable, check=False).returncode:
        pytest.skip("this machine does not let a user make a network of namespaces")
    options = prepare(sm, rng, CONE) | {"algorithm": "fdk"}
    plain = solve(sm, 0, "plain.npy", **options)
    sm.prefix = [*unshare, str(ROOT / "tests/doubles/two_hosts.sh")]
    hosts = subprocess.check_output([*sm.prefix, "hostname"], env=sm.env, text=True)
    assert sorted(hosts.split()) == ["host1", "host2"]
    assert "rank 0 writes" not in sm.run("sysmat-solve", output="x.npy", **options).stderr
    assert (sm.folder / "x.npy").read_bytes() == plain


def test_mended_pixels_are_counted_over_all_ranks(sm, rng):
    options = prepare(sm, rng, CONE) | {"algorithm": "fdk", "white": 1000, "mend": True}
    counts = 500 + sm.load("y.npy")
    counts[3, 8:22:3, 9] = 0
    sm.save("y.npy", counts)
    for ranks in (0, 3):
        solve(sm, ranks, "x.npy", **options | {"slab": 8})
        assert "mended 5 dead" in sm.last.stderr


def test_a_fault_in_one_slab_leaves_no_file(sm, rng):
    options = prepare(sm, rng, FAN) | {"algorithm": "mlem", "iterations": 1, "output": "x.npy"}
    additive = np.ones_like(sm.load("y.npy"))
    additive[0, 13, 0] = -1
    launch(sm, 2)
    message = sm.fails("sysmat-solve", additive=sm.save("additive.npy", additive), **options)
    assert message.count("(in slices 12:16)") == 1


def slices_saved(path):
    """From the record at the end of an unfinished output."""
    content = path.read_bytes()[-264:] if path.exists() else b""
    return struct.unpack_from("<q", content)[0] if len(content) == 264 and any(content[-8:]) else 0


@SLOW
@pytest.mark.parametrize(("lost", "ranks_after"), [(1, 3), (0, 0)])
def test_a_job_that_loses_a_rank_goes_on(sm, rng, lost, ranks_after):
    options = prepare(sm, rng, FAN) | {"algorithm": "sirt", "iterations": 1500, "slab": 3}
    plain = solve(sm, 0, "plain.npy", **options)
    launch(sm, 2)
    command = sm.command("sysmat-solve", output="x.npy", quiet=True, **options)
    unfinished = sm.folder / ".x.npy.unfinished"
    with subprocess.Popen(command, cwd=sm.folder, env=sm.env, stderr=subprocess.DEVNULL) as mpirun:
        while not 0 < slices_saved(unfinished) < SLICES:
            assert mpirun.poll() is None
            time.sleep(0.002)
        os.kill(ranks_of(mpirun)[lost], signal.SIGKILL)
    assert mpirun.returncode != 0
    assert not (sm.folder / "x.npy").exists()
    saved = slices_saved(unfinished)
    assert solve(sm, ranks_after, "x.npy", **options) == plain
    assert f"resuming an unfinished run of this command at slice {saved}\n" in sm.last.stderr
