"""Several ranks on one machine."""

import numpy as np
import pytest
from mpi import launch, needs_mpi
from reference import FAN, PET, deviation, noisy_data

LARGER = {"geometry": "parallel", "image": 64, "views": 144, "bins": 64}
pytestmark = needs_mpi


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_write_the_same_file(sm, ranks):
    sm.gen(**LARGER, layout="both")
    launch(sm, ranks)
    sm.gen("B.smx", **LARGER, layout="both")
    assert (sm.folder / "A.smx").read_bytes() == (sm.folder / "B.smx").read_bytes()


@pytest.mark.parametrize(
    ("ranks", "settings"),
    [
        (2, {"algorithm": "mlem", "normalize_columns": True}),
        (3, {"algorithm": "cosem", "subsets": 4, "check": True}),
        (2, {"algorithm": "sart", "subsets": 3, "subset_scheme": "interleaved"}),
        (3, {"algorithm": "cgls"}),
        (2, {"algorithm": "osem", "subsets": 2, "backend": "opencl"}),
    ],
)
def test_ranks_equal_one_and_share_the_matrix(sm, rng, ranks, settings):
    sm.use(settings.get("backend", "cpu"))
    y = sm.project(rng.uniform(size=(64, 64)), sm.gen(**LARGER))
    alone, one = sm.solve(y, iterations=3, report="report.json", **settings), sm.report()
    launch(sm, ranks)
    assert deviation(sm.solve(y, iterations=3, report="report.json", **settings), alone) < 1e-5
    assert sm.last.stderr.count("back end") == 1
    shared = sm.report()
    assert np.allclose(
        shared["resident_bytes_of_ranks"], [one["resident_bytes"] / ranks] * ranks, 0.1
    )
    assert shared["iterations"][0]["residual"] == pytest.approx(
        one["iterations"][0]["residual"], 1e-4
    )


def test_a_stack_is_split_by_slice_and_resumes(sm, rng):
    y = noisy_data(sm.matrix(**FAN), rng, 5).reshape(5, 20, 35).transpose(1, 0, 2)
    settings = {"algorithm": "cosem", "subsets": 2, "start": "mean"}
    alone = sm.solve(y, iterations=4, **settings)
    launch(sm, 3)
    sm.solve(y, iterations=2, checkpoint="c", save_every=1, **settings)
    launch(sm, 2)
    assert deviation(sm.solve(y, iterations=4, resume="c", **settings), alone) < 1e-5


@pytest.mark.parametrize(
    ("algorithm", "ranks", "slices", "slab"),
    [("pwls", 2, 1, None), ("svrg", 3, 2, None), ("svrg", 2, 3, None), ("pwls", 2, 3, 1)],
    ids=["rows", "rows of a stack", "slices", "slabs"],
)
def test_penalised_methods_stop_at_the_same_optimum(sm, rng, algorithm, ranks, slices, slab):
    lines = sm.project(sm.phantom(image=64), sm.gen(**LARGER))
    y = np.stack([rng.poisson(lines * 8.0**k) for k in range(slices)], axis=1).astype(np.float32)
    how = {"algorithm": algorithm, "slab": slab, "report": "report.json"}
    alone, one = sm.solve(y, **how), sm.report()
    launch(sm, ranks)
    assert deviation(sm.solve(y, **how), alone) < 0.003
    assert sm.last.stderr.count("from the optimum") == 1
    assert sm.report()["distance"] < 0.01
    last = one["iterations"][-1]["objective"]
    assert sm.report()["iterations"][-1]["objective"] == pytest.approx(last, 1e-3)


def test_list_mode(sm, rng):
    settings = {
        "events": 15 * rng.normal(size=(999, 6)),
        "algorithm": "osem",
        "subsets": 2,
        "iterations": 1,
    }
    alone = sm.solve(matrix=sm.gen(**PET), **settings)
    launch(sm, 2)
    assert deviation(sm.solve(**settings), alone) < 1e-5


@pytest.mark.parametrize("how", [{}, {"memory": 1}], ids=str)
def test_an_error_on_one_rank_ends_all_with_one_message(sm, how):
    content = bytearray((sm.folder / sm.gen(**LARGER)).read_bytes())
    content[len(content) // 2] ^= 1
    (sm.folder / "A.smx").write_bytes(content)
    launch(sm, 3)
    options = {"matrix": "A.smx", "data": sm.save("y.npy", np.ones((144, 64))), "output": "x.npy"}
    assert sm.fails("sysmat-solve", **options, **how).count("A.smx: the file is damaged") == 1
    assert sm.fails("sysmat-gen", "--import", "A.smx", output="B.smx").count("is damaged") == 1
    assert sm.fails("sysmat-gen", **LARGER, output="absent/B.smx").count("cannot write") == 1


def test_ranks_with_different_arguments_are_refused(sm):
    sm.gen(**LARGER)
    for name in "ab":
        sm.save(f"{name}.npy", np.full((144, 64), ord(name)))
    other = sm.command("sysmat-solve", matrix="A.smx", data="b.npy", output="x.npy")
    launch(sm, 1)
    sm.prefix += [*other, ":", "-n", "1"]
    options = {"matrix": "A.smx", "data": "a.npy", "output": "x.npy"}
    assert "different" in sm.fails("sysmat-solve", status=(1, 2), **options)


def test_another_launcher_is_refused(sm):
    sm.env |= {"PMI_SIZE": "4", "PMI_RANK": "1"}
    sm.prefix = ["env"]
    assert "MPI" in sm.fails("sysmat-gen", output="A.smx", status=(1, 2), **LARGER)
