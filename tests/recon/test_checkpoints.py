"""Saving a solve, and taking it up again."""

import numpy as np
import pytest
from reference import FAN, noisy_data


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


def test_data_less_the_outside_are_known_whatever_the_kernels(sm):
    across = np.arange(48) - 23.5 - 3 * np.cos(np.radians(3 * np.arange(60)))[:, None]
    chords = 0.04 * np.sqrt(np.maximum(18**2 - across**2, 0))
    job = {"geometry": "parallel", "range": 180, "center": 23.5, "image": 24, "outside": True}
    job |= {"matrix": None, "algorithm": "sirt"}
    sm.solve(chords, **job, iterations=2, checkpoint="c", isa="portable")
    resumed = sm.solve(chords, **job, iterations=4, resume="c")
    np.testing.assert_allclose(resumed, sm.solve(chords, **job, iterations=4), atol=1e-5)
    chords[20, 24] *= 1.1
    job |= {"data": sm.save("other.npy", chords), "resume": "c", "output": "x.npy"}
    assert "other data" in sm.fails("sysmat-solve", **job, iterations=4)
