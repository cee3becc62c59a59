"""One matrix from several files."""

import subprocess

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from conftest import BUILD
from reference import deviation, solve

JOIN = {"rows": scipy.sparse.vstack, "columns": scipy.sparse.hstack, "sum": sum}


def random_parts(rng, join, count, shape=(30, 24), density=0.2):
    shapes = np.tile(shape, (count, 1))
    if join != "sum":
        shapes[:, int(join == "columns")] += rng.integers(0, 5, count)
    return [scipy.sparse.random(*size, density, "csr", rng=rng) for size in shapes]


def save_parts(sm, parts):
    for i, part in enumerate(parts):
        scipy.sparse.save_npz(sm.folder / f"part{i + 1}.npz", part, compressed=False)


def distance(a, b):
    assert a.shape == b.shape
    return abs(a - b).max() / abs(b).max()


@pytest.mark.parametrize("join", JOIN)
def test_a_pattern_takes_its_files_by_number(sm, rng, join):
    parts = random_parts(rng, join, 12)
    save_parts(sm, parts)
    whole = JOIN[join](parts).tocsr()
    for pattern in "part*.npz", "part%d.npz":
        assert distance(sm.matrix(**{"import": pattern}, join=join), whole) < 3e-7
        assert "warning" not in sm.last.stderr
    data = whole @ rng.uniform(size=whole.shape[1])
    expected = solve("osem", whole, data, [np.arange(len(data))], 3)
    assert deviation(sm.solve(data, "part*.npz", join=join, iterations=3), expected) < 1e-5
    save_parts(sm, [part.T for part in parts])
    assert distance(sm.unfold("part*.npz", join=join, transpose=True), whole) < 3e-7


@pytest.mark.parametrize("join", JOIN)
def test_parts_of_any_format_and_kind(sm, rng, join):
    parts = random_parts(rng, join, 5)
    parts[3] = parts[3] * (1 - 2j)
    scipy.io.savemat(sm.folder / "a.mat", {"A": parts[0], "B": parts[1]})
    scipy.io.mmwrite(sm.folder / "b.mtx", parts[1])
    with h5py.File(sm.folder / "c.h5", "w") as file:
        file["A"] = parts[2].toarray()
    sm.gen("d.smx", **{"import": sm.save("d.npy", parts[3].toarray())})
    sm.save("e.npy", parts[4].toarray())
    names = ["a.ma?:A", "b.mtx", "c.h5", "d.smx", "e.npy"]
    sm.run("sysmat-gen", *(f"--import={name}" for name in names), join=join, output="A.smx")
    whole = JOIN[join](parts).tocsr()
    assert distance(sm.unfold(), scipy.sparse.vstack([whole.real, whole.imag])) < 3e-7


@pytest.mark.parametrize("join", JOIN)
def test_a_whole_that_exceeds_memory_is_streamed(sm, rng, join):
    parts = random_parts(rng, join, 3, (900, 600), 0.12)
    parts[1] = parts[1] * (1 + 1j)
    save_parts(sm, parts)
    whole = JOIN[join](parts).tocsr()
    whole = scipy.sparse.vstack([whole.real, whole.imag]).tocsr()
    how = {"join": join, "memory": "1M"}
    sm.gen(**{"import": "part*.npz"}, **how)
    assert "at a time" in sm.last.stderr
    assert distance(sm.unfold(), whole) < 3e-7
    image = rng.uniform(size=whole.shape[1])
    assert deviation(sm.project(image, "part*.npz", **how), whole @ image) < 1e-6


def test_a_sum_needs_the_memory_of_the_sum_alone(sm, rng):
    part = scipy.sparse.random(600, 600, 0.25, "csr", rng=rng)
    save_parts(sm, [part, 2 * part, 3 * part])
    sm.gen(**{"import": "part*.npz"}, join="sum", memory="1M")
    assert "at a time" not in sm.last.stderr
    assert distance(sm.unfold(), 6 * part) < 3e-7


def test_the_ways_to_name_parts(sm, rng):
    a, b = parts = random_parts(rng, "sum", 2)
    save_parts(sm, parts)
    for words, whole in [
        ("--import part2.npz --import part1.npz", scipy.sparse.vstack([b, a])),
        ("--import part1.npz part2.npz --join columns", scipy.sparse.hstack([a, b])),
        ("--import part1.npz --import part1.npz --join sum", 2 * a),
        ("--import part1.npz --import part1.npz", a),
    ]:
        sm.run("sysmat-gen", *words.split(), output="A.smx")
        assert distance(sm.unfold(), whole) < 3e-7
    image = rng.uniform(size=24)
    words = ["--matrix", "part1.npz", "--matrix", "part2.npz", sm.save("x.npy", image)]
    sm.run("sysmat", "project", *words, join="sum", output="y.npy")
    assert deviation(sm.load("y.npy"), (a + b) @ image) < 1e-6
    (sm.folder / "part1.npz").rename(sm.folder / "p[1]\n*.npz")
    assert distance(sm.unfold("p[1]\n*.npz"), a) < 1e-7


def test_parts_that_do_not_join_give_both_shapes(sm, rng):
    save_parts(sm, [scipy.sparse.random(*size, 0.5, "csr", rng=rng) for size in [(5, 7), (5, 8)]])
    given = {"import": "part*.npz", "output": "A.smx"}
    for join in "rows", "sum":
        message = sm.fails("sysmat-gen", join=join, **given)
        assert "part2.npz: this part is 5x8, and the first is 5x7" in message
        assert "--join columns" in message
    assert "none*.npz: no file matches" in sm.fails("sysmat-gen", **given | {"import": "none*.npz"})
    given["output"] = "part2.npz"
    assert "would be overwritten" in sm.fails("sysmat-gen", join="columns", status=2, **given)
    sm.save("a1.npy", np.ones((3, 4, 5)))
    sm.save("a2.npy", np.ones((3, 5, 4)))
    message = sm.fails("sysmat", "convert", "a?.npy", "b.npz")
    assert "an image of 4x5x1, and the first of 5x4x1" in message


def test_a_missing_part_is_named(sm, rng):
    save_parts(sm, random_parts(rng, "sum", 4))
    (sm.folder / "part3.npz").unlink()
    sm.gen(**{"import": "part*.npz"}, join="sum")
    assert "jump from part2.npz to part4.npz" in sm.last.stderr


@pytest.mark.parametrize(
    "command",
    [
        "sysmat-gen --import p?.* --join sum --support mask.npy -o out.smx",
        "sysmat-gen --import p1.h5 --import p3.smx -o out.smx",
        "sysmat-gen --import scaled.smx --support mask.npy -o out.smx",
        "sysmat-solve --matrix lines.h5 --data y.npy --algorithm cgls --iterations 1 -o out.npy",
    ],
)
def test_an_import_survives_each_failed_allocation(sm, command):
    scaled = np.diag([1.0, 2, 3, 5])
    with h5py.File(sm.folder / "p1.h5", "w") as file:
        file["row"], file["col"], file["data"], file["shape"] = [0], [0], [2.0], (4, 4)
    scipy.io.mmwrite(sm.folder / "p2.mtx", scaled)
    sm.gen("p3.smx", **{"import": sm.save("a.npy", np.eye(4))})
    sm.save("mask.npy", np.ones((2, 2)))
    sm.gen("scaled.smx", **{"import": sm.save("a.npy", scaled)})
    with h5py.File(sm.folder / "lines.h5", "w") as file:
        file["A"] = scaled.reshape(4, 2, 2) * (1 + 1j)
    sm.save("y.npy", np.ones((4, 3)) * 1j)
    words = [BUILD / "tests/fail_allocation", command.split()[-1], *command.split(), "--quiet"]
    result = subprocess.run(
        words, cwd=sm.folder, env=sm.env, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stderr[-3000:]


@pytest.mark.parametrize("numbers", [[0, 0.25, 0.5, 1, 1.25, 2], [-15, -12.5, -2.5, 0, 2.5, 10]])
def test_a_pattern_reads_signs_and_decimals(sm, rng, numbers):
    parts = random_parts(rng, "rows", len(numbers))
    for number, part in zip(numbers, parts, strict=True):
        scipy.sparse.save_npz(sm.folder / f"ang{number}.npz", part)
    assert distance(sm.unfold("ang*.npz"), scipy.sparse.vstack(parts).tocsr()) < 3e-7
    assert "warning" not in sm.last.stderr


def test_parts_out_of_order_and_a_stranger_draw_warnings(sm, rng):
    parts = random_parts(rng, "sum", 11)
    save_parts(sm, parts)
    as_a_shell = sorted(f"part{i + 1}.npz" for i in range(11))
    sm.run("sysmat-gen", "--import", *as_a_shell, output="a.smx")
    assert "with part10.npz before part2.npz" in sm.last.stderr
    sm.run("sysmat-gen", "--import", *as_a_shell, join="sum", output="a.smx")
    assert "warning" not in sm.last.stderr
    scipy.sparse.save_npz(sm.folder / "part_total.npz", sum(parts))
    sm.unfold("part*.npz", join="sum")
    assert "also takes part_total.npz" in sm.last.stderr
