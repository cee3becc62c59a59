"""What a release offered still works, and what it stored still opens."""

import json
import os
import subprocess
import sys
from pathlib import Path

import cases
import numpy as np
import pytest
from conftest import BUILD
from reference import deviation

RELEASE = Path(__file__).with_name("d6b3b83")
SURFACE = json.loads((RELEASE / "surface.json").read_text())
IMAGES = np.load(RELEASE / "images.npz")


def located(flags):
    return {k: RELEASE / v if (RELEASE / str(v)).is_file() else v for k, v in flags.items()}


@pytest.mark.parametrize("name", SURFACE["matrices"])
def test_a_stored_matrix_opens_and_its_flags_give_it_again(sm, name):
    assert cases.digest(sm.unfold(RELEASE / f"{name}.smx")) == SURFACE["matrices"][name]
    assert sm.json("check", RELEASE / f"{name}.smx")["passed"]
    assert cases.digest(sm.matrix(**located(cases.MATRICES[name]))) == SURFACE["matrices"][name]


@pytest.mark.parametrize("name", cases.CHECKPOINTS)
def test_a_checkpoint_resumes_to_the_same_image(sm, name):
    flags = located(cases.CHECKPOINTS[name]) | {"resume": RELEASE / f"{name}.checkpoint"}
    image = sm.solve(**flags, iterations=5, report="report.json")
    assert [f["iteration"] for f in sm.report()["iterations"]] == [3, 4, 5]
    assert deviation(image, IMAGES[f"resumed {name}"]) < 1e-5


@pytest.mark.parametrize("name", cases.DEFAULTS)
def test_the_defaults_give_the_same_image(sm, name):
    # Ten steps of conjugate gradients magnify the rounding, which differs among processors.
    tolerance = 1e-3 if name == "cgls" else 1e-5
    image = sm.solve(**located(cases.DEFAULTS[name]))
    assert deviation(image, IMAGES[f"default {name}"]) < tolerance


@pytest.mark.parametrize("command", SURFACE["commands"])
def test_a_command_keeps_its_flags_their_words_and_their_defaults(sm, command):
    today = cases.flags_in(sm.run(*command.split(), "--help").stdout)
    for name in SURFACE["commands"][command].split():
        value, default = SURFACE["flags"][name]
        assert set(value.split("|")) <= set(today[name][0].split("|")), name
        assert today[name][1] == default, name


def test_every_symbol_is_still_exported():
    library = next(BUILD.glob("lib*/**/libsysmat.so.0"))
    listing = subprocess.check_output(["nm", "-D", "--defined-only", library], text=True)
    assert set(SURFACE["symbols"]) <= set(listing.split())


def test_the_c_program_runs(tmp_path):
    assert b"all is well" in subprocess.check_output([BUILD / "tests/released"], cwd=tmp_path)


def test_the_python_program_runs(library, tmp_path):
    env = {**os.environ, "PYTHONPATH": os.path.dirname(library.__path__[0])}
    command = [sys.executable, RELEASE / "program.py"]
    assert b"all is well" in subprocess.check_output(command, cwd=tmp_path, env=env)
