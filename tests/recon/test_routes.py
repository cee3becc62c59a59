"""A job has one image, by whichever route it is run."""

import re

import numpy as np
import pytest
from random_jobs import (
    FRAME_SEEDS,
    HELICAL_SEEDS,
    ITERATIVE,
    ROLLED_SEEDS,
    SERIES_SEEDS,
    TILTED_SEEDS,
    Dice,
    draw_job,
)
from reference import deviation

SEEDS = [*range(32), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(32, 200))]
SEEDS += [*TILTED_SEEDS[:4], *(pytest.param(s, marks=pytest.mark.slow) for s in TILTED_SEEDS[4:16])]
SEEDS += HELICAL_SEEDS[:2]
SEEDS += [pytest.param(seed, marks=pytest.mark.slow) for seed in HELICAL_SEEDS[2:8]]
SEEDS += [ROLLED_SEEDS[0], *SERIES_SEEDS[:2]]
SEEDS += [
    pytest.param(s, marks=pytest.mark.slow) for s in (*ROLLED_SEEDS[1:5], *SERIES_SEEDS[2:10])
]
SEEDS += [*FRAME_SEEDS[:2], *(pytest.param(s, marks=pytest.mark.slow) for s in FRAME_SEEDS[2:12])]


def as_flags(sm, values):
    """Puts arrays into files. A switch is turned off as --mend=no."""
    flags = {name: sm.save(f"{name}.npy", value) for name, value in values.items()}
    if "mend" in flags:
        flags[f"mend={flags.pop('mend')}"] = True
    return flags


def image_of(sm, output, **flags):
    sm.run("sysmat-solve", output=output, **flags)
    assert not list(sm.folder.glob(".*.unfinished"))
    return sm.read(output)


def kill_and_resume(sm, dice, output, flags):
    has_state = flags["algorithm"] in ITERATIVE and "views_per_volume" not in flags
    has_state &= not {"events", "frames"} <= flags.keys()
    if has_state and dice.pick(False, True):
        flags = flags | {"checkpoint": "state", "checkpoint_seconds": 0}
    steps = sm.solve_until(0, output=output, **flags)
    for name in output, "state":
        (sm.folder / name).unlink(missing_ok=True)
    # The last steps may come after the output has its name.
    sm.solve_until(int(steps * dice.rng.uniform(0.3, 0.85)), output=output, **flags)
    if (sm.folder / "state").exists():
        flags = flags | {"resume": "state"}
    return image_of(sm, output, **flags)


@pytest.mark.threads
@pytest.mark.parametrize("seed", SEEDS)
def test_every_route_gives_one_image(sm, seed):
    job, dice = draw_job(seed), Dice([seed, 1])
    output, data = f"image.{job.extension}", sm.save("data.npy", job.data)
    rest = as_flags(sm, job.method | job.inputs | job.preparation) | {job.data_flag: data}
    flags = job.geometry | rest
    whole = image_of(sm, output, **flags, slab=99, save_recipe="saved.ini")
    assert np.isfinite(whole).all()
    assert np.ptp(whole) > 0

    slab = dice.pick(1, 2, 3)
    if rest.get("detector_roll") == "auto":  # which a stored matrix cannot find
        recipe = (sm.folder / "saved.ini").read_text()
        rest["detector_roll"] = re.search(r"detector-roll = (\S+)", recipe)[1]
    sm.run("sysmat-gen", "saved.ini", output="A.smx")
    images = {
        "parts": image_of(sm, output, **flags, slab=slab, report="report.json"),
        "recipe": image_of(sm, output, matrix="saved.ini", **{job.data_flag: data}),
        "stored matrix": image_of(sm, output, matrix="A.smx", **rest, slab=dice.pick(2, 99)),
        "killed": kill_and_resume(sm, dice, output, flags | {"slab": slab}),
    }
    for route, image in images.items():
        assert image.shape == whole.shape, route
        assert deviation(image, whole) < 1e-4, route
    assert np.array_equal(images["killed"], images["parts"])

    windows = set()
    for thickness, route in (99, whole), (slab, images["parts"]):
        sm.run("sysmat-solve", output="codes.npy", type="uint16", slab=thickness, **flags)
        window = re.search(r"--window (\S+):(\S+) is stored", sm.last.stderr).groups()
        low, high = map(float, window)
        values = low + (high - low) / 65535 * sm.load("codes.npy").ravel()
        assert np.abs(values - np.clip(route.ravel(), low, high)).max() < 1e-4 * (high - low)
        windows.add(window)
    assert len(windows) == 1
