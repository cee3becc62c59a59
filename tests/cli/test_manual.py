"""The manual's commands run, and its pages agree with the programs."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
from conftest import BUILD, ROOT
from reference import deviation
from skimage.transform import radon

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S))


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh")], ids=lambda p: p.name)
def test_shell_examples_run(tmp_path, page):
    (tmp_path / "matrices").symlink_to(ROOT / "matrices")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    folders = [BUILD / "bin", os.path.dirname(sys.executable), os.environ["PATH"]]
    env = {**os.environ, "PATH": ":".join(map(str, folders))}
    command = ["bash", "-e", "-c", blocks(page, "sh")]
    result = subprocess.run(
        command, cwd=tmp_path, env=env, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stderr
    assert "warning" not in result.stderr


def test_the_python_example_runs(library, tmp_path):
    # What follows needs PyTorch, and tests/bindings/check_torch.py runs it.
    script = blocks(ROOT / "docs/api.md", "python").split("import torch")[0]
    script += "assert abs(x - 1).max() < 1e-4"
    env = {**os.environ, "PYTHONPATH": os.path.dirname(library.__path__[0])}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=env, check=True)


def test_the_command_reference_is_current(sm):
    assert sm.run("sysmat", "manual").stdout == (ROOT / "docs/commands.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)\)", page.read_text())
    assert [t for t in targets if not (page.parent / t).exists()] == []


@pytest.mark.parametrize("recipe", sorted((ROOT / "matrices").glob("*.ini")), ids=lambda p: p.stem)
def test_recipes_describe_a_scan(library, recipe):
    assert min(library.load(recipe, on_the_fly=True).shape) > 10000


@pytest.mark.parametrize("size", [40, 41])
def test_the_recipe_for_scikit_image(sm, size):
    row, col = np.ogrid[:size, :size]
    x, angles = np.exp(-((row - 14) ** 2 + (col - 25) ** 2) / 18), np.arange(0, 180, 15)
    theirs = radon(x, angles, circle=False).T
    bins, offset = theirs.shape[1], "-0.5x0.5" if size % 2 == 0 else None
    sm.gen(
        geometry="parallel",
        image=size,
        bins=bins,
        angles=angles,
        center=bins // 2,
        image_offset=offset,
    )
    assert deviation(sm.project(x), theirs) < 0.01


def test_help_and_usage(sm):
    assert "--subset-scheme" in sm.run("sysmat-solve", "--help").stdout
    assert "backproject" in sm.run("sysmat", "--help").stdout
    assert sm.run("sysmat-gen", "--version").stdout.startswith("sysmat-gen 0.")
    assert "did you mean info" in sm.fails("sysmat", "inof", status=2)
    assert "did you mean --quiet" in sm.fails("sysmat-gen", "-q", status=2)
    assert "did you mean --iterations" in sm.fails("sysmat-solve", "--iter=3", status=2)
    assert "-o FILE" in sm.fails("sysmat-solve", status=2)
