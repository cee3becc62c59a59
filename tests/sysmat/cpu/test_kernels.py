"""Each instruction set, count of threads and memory budget gives the same products."""

import numpy as np
import pytest
from reference import CONE, PARALLEL, PET, deviation


@pytest.mark.parametrize("isa", ["portable", "avx2", "avx512", "neon"])
@pytest.mark.parametrize("slices", [1, 2, 3, 5, 11, 70])
@pytest.mark.parametrize("change", [{}, {"views": 21}, {"symmetry": "off"}])
def test_every_instruction_set_and_lane_count_agrees(sm, rng, isa, slices, change):
    made = sm.run("sysmat-gen", output="A.smx", isa=isa, status=[0, 1], **{**PARALLEL, **change})
    if "does not run" in made.stderr:
        pytest.skip(f"this processor lacks {isa}")
    sm.gen("plain.smx", isa="portable", **{**PARALLEL, **change})
    assert (sm.folder / "A.smx").read_bytes() == (sm.folder / "plain.smx").read_bytes()
    matrix = sm.unfold()
    x = rng.normal(size=(slices, 24, 24))
    y = (matrix @ x.reshape(slices, -1).T).T.reshape(slices, -1, 35).transpose(1, 0, 2)
    assert deviation(sm.project(x, isa=isa), y) < 2e-6
    back = matrix.T @ y.transpose(0, 2, 1).reshape(-1, slices)
    assert deviation(sm.backproject(y, isa=isa), back.T) < 2e-6


@pytest.mark.parametrize("isa", ["portable", "avx2", "avx512", "neon"])
@pytest.mark.parametrize("options", [CONE, PET], ids=["cone", "pet"])
def test_every_instruction_set_agrees_in_3d(sm, isa, options):
    checked = sm.run("sysmat", "check", sm.gen(**options), isa=isa, status=[0, 1])
    if "does not run" in checked.stderr:
        pytest.skip(f"this processor lacks {isa}")
    assert "passed: yes" in checked.stdout


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_threads_and_streaming_do_not_change_a_bit(sm, rng, layout):
    sm.gen(geometry="parallel", image=128, views=96, bins=128, layout=layout)
    y = sm.project(rng.uniform(size=(2, 128, 128)))
    settings = {"algorithm": "osem", "subsets": 3, "subset_scheme": "interleaved", "iterations": 2}
    resident = sm.solve(y, backend="cpu", **settings)
    for change in [{"threads": 1}, {"threads": 5}, {"memory": "2500K"}, {"memory": 1}]:
        other = sm.solve(y, backend="cpu", report="report.json", **settings, **change)
        assert other.tobytes() == resident.tobytes()
        assert (sm.report()["streamed_blocks"] > 0) == ("memory" in change)
        assert sm.report()["resident_bytes"] < 2500 * 1024 or "memory" not in change


@pytest.mark.parametrize(
    "options",
    [CONE, CONE | {"views": 7, "center": 5.3, "model": "distance"}, PET, PET | {"span": 3}],
    ids=["cone", "crooked cone", "pet", "span"],
)
def test_3d_blocks_on_the_fly_give_the_stored_image_for_any_threads(sm, rng, options):
    sm.gen(**options)
    y = sm.project(rng.uniform(size=[int(n) for n in options["image"].split("x")][::-1]))
    settings = {"algorithm": "osem", "subsets": 2, "iterations": 2, "backend": "cpu"}
    image = sm.solve(y, on_the_fly=True, threads=1, report="report.json", **settings)
    assert sm.report()["on_the_fly"]
    assert sm.report()["resident_bytes"] == 0
    assert deviation(image, sm.solve(y, **settings)) < 1e-5
    for change in [{"threads": 5}, {"memory": 1}]:
        assert sm.solve(y, on_the_fly=True, **settings, **change).tobytes() == image.tobytes()


@pytest.mark.parametrize("options", [{}, {"symmetry": "off"}, {"center": 15.3}], ids=str)
def test_16_bit_weights_stay_narrow_in_memory(sm, rng, options):
    scan = {"geometry": "parallel", "image": 48, "views": 20, "bins": 50} | options
    held, y = [], rng.uniform(size=(20, 50))
    for precision in (32, 16):
        matrix = sm.matrix(**scan, precision=precision)
        for isa in ("portable", "auto"):
            x = sm.backproject(y, isa=isa)
            assert deviation(x, y.ravel() @ matrix) < 1e-6
            assert deviation(sm.project(x, isa=isa), matrix @ x.ravel()) < 1e-6
        assert np.array_equal(sm.solve(y, report="report.json"), sm.solve(y, memory=1))
        held.append(sm.report()["resident_bytes"])
    assert held[1] < 0.8 * held[0]
