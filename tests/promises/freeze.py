"""Freezes a release: SYSMAT_BUILD=ITS_BUILD PYTHONPATH=tests:ITS_PACKAGE python freeze.py NAME

It fills the folder NAME beside this file, once. The folder is never changed afterwards. The
release's sysmat.h, and the three programs, are put there by hand.
"""

import importlib
import json
import shutil
import signal
import struct
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import cases
import inputs
import numpy as np
from conftest import BUILD, Programs

# A growing output is synced once when it is laid out, and then after each slab's values. So this
# kills a run whose second slab is written, but not yet recorded.
KILLER = """#include <signal.h>
static int calls;
int fsync(int descriptor) { return ++calls == 3 ? raise(SIGKILL) : 0; }
int fdatasync(int descriptor) { return fsync(descriptor); }
"""
SCRATCH = ["in.npy", "out.npy", "read.npy", "phantom.npy", "unfolded.npz"]


def freeze_surface(sm):
    library = next(BUILD.glob("lib*/**/libsysmat.so"))
    listing = subprocess.check_output(["nm", "-D", "--defined-only", library], text=True)
    flags = {c: cases.flags_in(sm.run(*c.split(), "--help").stdout) for c in cases.COMMANDS}
    signatures = cases.signatures_in(importlib.import_module("sysmat"))
    return {
        "symbols": [line.split()[-1] for line in listing.splitlines() if " T " in line],
        "commands": {command: " ".join(taken) for command, taken in flags.items()},
        "flags": {name: form for taken in flags.values() for name, form in taken.items()},
        "python": {name: ", ".join(parameters) for name, parameters in signatures.items()},
    }


def freeze_operators(sm, images):
    for name, flags in cases.OPERATORS.items():
        shape = sm.phantom(matrix=sm.gen(f"{name}.smx", **flags)).shape
        images[f"forward {name}"], images[f"back {name}"] = cases.products(sm, f"{name}.smx", shape)


def freeze_checkpoints(sm, images):
    for name, flags in (cases.CHECKPOINTS | cases.LATER_CHECKPOINTS).items():
        sm.solve(**flags, iterations=2, checkpoint=f"{name}.checkpoint")
        images[f"resumed {name}"] = sm.solve(**flags, iterations=5, resume=f"{name}.checkpoint")
    for name, flags in cases.PENALISED.items():
        saved = f"{name}.checkpoint"
        images[f"saved {name}"] = sm.solve(**flags, iterations=2, checkpoint=saved)
        images[f"settled {name}"] = sm.solve(**flags, iterations=cases.SETTLED, resume=saved)


def freeze_recipes(sm, images):
    for name, flags in cases.RECIPES.items():
        images[f"recipe {name}"] = sm.solve(**flags, save_recipe=f"{name}.ini")
    rebin = {"matrix": "pet-csr-32.smx", "output": "rebinned.npy", "save_recipe": "rebinned.ini"}
    sm.run("sysmat", "rebin", "michelogram.npy", **rebin)
    images["rebinned"] = sm.solve("rebinned.npy", "rebinned.ini")


def freeze_unfinished(sm, images, killer):
    """Returns the slice that each run has to go on at."""
    sm.gen("wide.smx", **cases.WIDE)
    cases.set_times(sm.folder)
    slices = {}
    for name, flags in cases.UNFINISHED.items():
        images[f"whole {name}"] = sm.solve(**{"matrix": None} | flags)
        command = sm.command("sysmat-solve", **flags, output=name)
        env = sm.env | {"LD_PRELOAD": str(killer)}
        killed = subprocess.run(command, cwd=sm.folder, env=env, capture_output=True, check=False)
        assert killed.returncode == -signal.SIGKILL, (name, killed.stderr)
        # The last record ends with 256 bytes of state, which begin with that slice, and a checksum.
        (slices[name],) = struct.unpack_from(
            "<q", (sm.folder / f".{name}.unfinished").read_bytes(), -264
        )
    return slices


def store(work, folder):
    """What a release is read for stays in plain files. Inputs and large files go in an archive."""

    def anonymous(member):
        member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
        return member

    with tarfile.open(folder / "files.tar.xz", "w:xz", preset=9) as archive:
        for path in sorted(work.iterdir()):
            if path.suffix == ".ini":
                (folder / path.name).write_text(path.read_text().replace(str(work), cases.FOLDER))
            elif path.suffix in (".smx", ".checkpoint"):
                shutil.copy(path, folder)
            elif path.name not in SCRATCH:
                archive.add(path, path.name, filter=anonymous)


def freeze(folder, scratch):
    killer, work = scratch / "killer.so", scratch / "work"
    compiler = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", killer]
    subprocess.run(compiler, input=KILLER, text=True, check=True)
    work.mkdir()
    sm = Programs(work)
    inputs.write_inputs(sm)
    surface = freeze_surface(sm)
    surface["matrices"] = {
        name: cases.digest(sm.matrix(f"{name}.smx", **flags))
        for name, flags in cases.MATRICES.items()
    }
    images = {f"default {name}": sm.solve(**flags) for name, flags in cases.DEFAULTS.items()}
    freeze_operators(sm, images)
    inputs.write_counts(sm)
    freeze_checkpoints(sm, images)
    freeze_recipes(sm, images)
    for ending in cases.IMAGE_ENDINGS:
        sm.run("sysmat-solve", **cases.CHECKPOINTS["osem"], output=f"image.{ending}")
    surface["unfinished"] = freeze_unfinished(sm, images, killer)
    folder.mkdir(exist_ok=True)
    store(work, folder)
    np.savez_compressed(folder / "images.npz", **images)
    (folder / "surface.json").write_text(json.dumps(surface, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        freeze(Path(__file__).resolve().with_name(sys.argv[1]), Path(scratch).resolve())
