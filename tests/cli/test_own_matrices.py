"""The worked cases of docs/tutorial-matlab.md, and the README's word on explicit matrices."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from conftest import BUILD, ROOT
from reference import CONE, PET, deviation


def run_case(sm, word):
    page = (ROOT / "docs/tutorial-matlab.md").read_text()
    (script,) = (b for b in re.findall(r"^```bash\n(.*?)^```", page, re.M | re.S) if word in b)
    (sm.folder / "examples").symlink_to(ROOT / "examples")
    path = f"{BUILD / 'bin'}:{Path(sys.executable).parent}:{os.environ['PATH']}"
    result = subprocess.run(
        ["bash", "-e", "-c", script],
        cwd=sm.folder,
        env=sm.env | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr
    assert "warning" not in result.stderr


def error_of(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


def test_the_air_tools_problem(sm, data):
    known = scipy.io.loadmat(data / "peers/airtools_parallel_48.mat")
    assert np.array_equal(known["theta"].ravel(), np.arange(0, 177, 4))
    scipy.io.savemat(
        sm.folder / "air.mat",
        {"A": known["A"], "b": known["b"].reshape(-1, 1, order="F"), "x": known["x"]},
    )
    run_case(sm, "air.mat")
    assert error_of(scipy.io.loadmat(sm.folder / "osem.mat")["x"], known["x"]) < 0.11


@pytest.mark.slow
def test_the_monte_carlo_matrix(sm):
    run_case(sm, "monte_carlo")
    truth = sm.load("truth.npy")
    assert error_of(sm.load("smooth.npy"), truth) < error_of(sm.load("mlem.npy"), truth) < 0.3


def test_the_matrix_with_its_own_regulariser(sm):
    run_case(sm, "tokamak")
    truth = sm.load("plasma.npy")
    assert error_of(sm.load("own.npy"), truth) < 0.2 < error_of(sm.load("plain.npy"), truth)


@pytest.mark.parametrize("geometry", [CONE, PET], ids=["cone", "pet"])
def test_a_3d_matrix_is_written_out_whole(sm, rng, geometry):
    sm.gen(**geometry)
    shape = sm.json("info", "A.smx")["image_shape"]
    assert len(shape) == 3
    image = rng.uniform(size=shape)
    expected = sm.project(image, on_the_fly=True).ravel()
    for name, read in [
        ("A.npz", scipy.sparse.load_npz),
        ("A.mat", lambda path: scipy.io.loadmat(path)["A"]),
        ("A.mtx", scipy.io.mmread),
    ]:
        sm.run("sysmat", "convert", "A.smx", name)
        assert deviation(read(sm.folder / name) @ image.ravel(), expected) < 1e-5
