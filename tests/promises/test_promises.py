"""What a release offered still works, and what it stored still opens."""

import functools
import json
import os
import struct
import subprocess
import sys
from pathlib import Path

import cases
import numpy as np
import pytest
from conftest import BUILD, Programs
from mpi import launch, needs_mpi
from reference import deviation

HERE = Path(__file__).parent
RELEASES = ["d6b3b83", "1ae1eeb"]
SURFACES = {name: json.loads((HERE / name / "surface.json").read_text()) for name in RELEASES}
IMAGES = {name: np.load(HERE / name / "images.npz") for name in RELEASES}


def each_image(kind):
    """Runs a test for each release's images of this kind."""
    keys = [(release, *key.partition(" ")[::2]) for release in RELEASES for key in IMAGES[release]]
    chosen = [(release, name) for release, first, name in keys if first == kind]
    return pytest.mark.parametrize(("release", "name"), chosen)


def each_entry(table):
    chosen = [(release, name) for release in RELEASES for name in SURFACES[release].get(table, [])]
    return pytest.mark.parametrize(("release", "name"), chosen)


@pytest.fixture(scope="module")
def thawed(tmp_path_factory):
    @functools.cache
    def folder_of(release):
        folder = tmp_path_factory.mktemp(release)
        cases.thaw(HERE / release, folder)
        return folder

    return folder_of


@pytest.fixture
def sm(thawed, release):
    """The programs, in a copy of the release's files."""
    return Programs(thawed(release))


def assert_same_image(image, released, tolerance=1e-5):
    assert image.shape == released.shape
    assert deviation(image, released) < tolerance


def tolerance_of(flags):
    """A release's gridrec had another grid, so the two agree to the error of gridding."""
    return 5e-4 if flags.get("algorithm") == "gridrec" else 1e-5


def scanned_circle(image):
    """Outside it, what the direct methods once gave was wrong. The axis may be a bin off centre."""
    middle = (image.shape[-1] - 1) / 2
    return np.hypot(*np.indices(image.shape[-2:]) - middle) < middle - 1


def goes_by_the_defaults_of_fbp(flags):
    is_scan = not str(flags.get("matrix")).endswith(".smx")
    is_emission = "events" in flags or str(flags.get("data")).endswith(".hs")
    return is_scan and not is_emission and flags.get("algorithm", "fbp") == "fbp"


# ---- Files ----


@each_entry("matrices")
def test_a_stored_matrix_opens_and_its_flags_give_it_again(sm, release, name):
    digest = SURFACES[release]["matrices"][name]
    assert cases.digest(sm.unfold(f"{name}.smx")) == digest
    assert sm.json("check", f"{name}.smx")["passed"]
    assert cases.digest(sm.matrix(**cases.MATRICES[name])) == digest


@each_image("forward")
def test_a_stored_operator_opens_and_its_flags_give_it_again(sm, release, name):
    forward, back = (IMAGES[release][f"{way} {name}"] for way in ("forward", "back"))
    assert sm.json("check", f"{name}.smx")["passed"]
    for matrix in (f"{name}.smx", sm.gen(**cases.OPERATORS[name])):
        data, image = cases.products(sm, matrix, back.shape)
        assert_same_image(data, forward)
        assert_same_image(image, back)


@each_image("resumed")
def test_a_checkpoint_resumes_to_the_same_image(sm, release, name):
    flags = (cases.CHECKPOINTS | cases.LATER_CHECKPOINTS)[name]
    image = sm.solve(**flags, resume=f"{name}.checkpoint", iterations=5, report="report.json")
    assert [f["iteration"] for f in sm.report()["iterations"]] == [3, 4, 5]
    assert_same_image(image, IMAGES[release][f"resumed {name}"])


@each_image("settled")
def test_a_penalised_checkpoint_goes_on_from_its_image_to_the_same_optimum(sm, release, name):
    flags = cases.PENALISED[name] | {"resume": f"{name}.checkpoint"}
    assert_same_image(sm.solve(**flags, iterations=2), IMAGES[release][f"saved {name}"])
    image = sm.solve(**flags, iterations=cases.SETTLED)
    assert_same_image(image, IMAGES[release][f"settled {name}"], 1e-2)


@each_image("recipe")
def test_a_saved_recipe_and_its_flags_give_the_same_image(sm, release, name):
    flags, released = cases.RECIPES[name], IMAGES[release][f"recipe {name}"]
    inside = scanned_circle(released) if goes_by_the_defaults_of_fbp(flags) else True
    source = {key: flags[key] for key in ("data", "events") if key in flags}
    for image in (sm.solve(matrix=f"{name}.ini", **source), sm.solve(**flags)):
        assert image.shape == released.shape
        assert_same_image(image * inside, released * inside, tolerance_of(flags))


@each_image("rebinned")
def test_the_recipe_of_a_rebinned_stack_gives_the_same_image(sm, release, name):
    assert_same_image(sm.solve("rebinned.npy", "rebinned.ini"), IMAGES[release]["rebinned"])


@each_entry("unfinished")
def test_an_unfinished_output_goes_on_where_it_stopped(sm, release, name):
    go_on_with_unfinished(sm, release, name, ranks=0)


@needs_mpi
@pytest.mark.slow
@each_entry("unfinished")
def test_ranks_go_on_with_an_unfinished_output(tmp_path, release, name):
    cases.thaw(HERE / release, tmp_path)
    go_on_with_unfinished(Programs(tmp_path), release, name, ranks=2)


def go_on_with_unfinished(sm, release, name, ranks):
    flags, released = cases.UNFINISHED[name], IMAGES[release][f"whole {name}"].copy()
    # A run that began again would write over this mark, which is put on the first value.
    unfinished = sm.folder / f".{name}.unfinished"
    stored = bytearray(unfinished.read_bytes())
    (values_at,) = struct.unpack_from("<q", stored, -280)
    struct.pack_into("<f", stored, values_at, 12345)
    unfinished.write_bytes(stored)

    launch(sm, ranks)
    sm.run("sysmat-solve", **flags, output=name)
    launch(sm, 0)
    assert f"at slice {SURFACES[release]['unfinished'][name]}\n" in sm.last.stderr
    assert not unfinished.exists()
    raw = {"raw_shape": "x".join(map(str, released.shape)), "raw_type": "float32"}
    image = sm.read(name, **(raw if name.endswith(".raw") else {}))
    assert image.shape == released.shape
    assert np.count_nonzero(image == 12345) == 1
    image = np.where(image == 12345, released, image)
    inside = scanned_circle(released) if goes_by_the_defaults_of_fbp(flags) else True
    assert_same_image(image * inside, released * inside, tolerance_of(flags))


@pytest.mark.parametrize("ending", cases.IMAGE_ENDINGS)
@pytest.mark.parametrize("release", RELEASES[1:])
def test_an_image_opens_as_it_was_written(sm, release, ending):
    assert np.array_equal(sm.read(f"image.{ending}"), sm.load("image.npy"))


# ---- Programs ----

# This one chooses no image, only the code that computes it. `auto` still takes `library` where that
# is the faster or the only one that works, as tests/gpu/test_first_card.py holds.
WIDENED_DEFAULTS = {("kernels", "library"): "auto"}


@each_image("default")
def test_the_defaults_give_the_same_image(sm, release, name):
    # Ten steps of conjugate gradients magnify the rounding, which differs among processors.
    tolerance = 1e-3 if name == "cgls" else 1e-5
    image = sm.solve(**cases.DEFAULTS[name])
    assert_same_image(image, IMAGES[release][f"default {name}"], tolerance)


@each_entry("commands")
def test_a_command_keeps_its_flags_their_words_and_their_defaults(sm, release, name):
    today = cases.flags_in(sm.run(*name.split(), "--help").stdout)
    for flag in SURFACES[release]["commands"][name].split():
        value, default = SURFACES[release]["flags"][flag]
        assert set(value.split("|")) <= set(today[flag][0].split("|")), flag
        assert today[flag][1] == WIDENED_DEFAULTS.get((flag, default), default), flag


@pytest.mark.parametrize("release", RELEASES)
def test_every_symbol_is_still_exported(release):
    library = next(BUILD.glob("lib*/**/libsysmat.so.0"))
    listing = subprocess.check_output(["nm", "-D", "--defined-only", library], text=True)
    assert set(SURFACES[release]["symbols"]) <= set(listing.split())


@pytest.mark.parametrize("release", RELEASES[1:])
def test_python_keeps_its_names_and_their_parameters(library, release):
    def by_place(parameters):
        return [parameter for parameter in parameters if "POSITIONAL" in parameter]

    signatures = cases.signatures_in(library)
    for name, text in SURFACES[release]["python"].items():
        released, today = text.split(", ") if text else [], signatures[name]
        assert set(released) <= set(today), name
        assert by_place(today)[: len(by_place(released))] == by_place(released), name
        for added in set(today) - set(released):
            assert "VAR_" in added or len(added.split()) > 2, f"{name} now needs {added}"


@pytest.mark.parametrize("release", RELEASES)
def test_the_c_program_runs(tmp_path, release):
    program = BUILD / f"tests/released_{release}"
    assert b"all is well" in subprocess.check_output([program], cwd=tmp_path)


@pytest.mark.parametrize("release", RELEASES)
def test_the_python_program_runs(library, tmp_path, release):
    env = {**os.environ, "PYTHONPATH": os.path.dirname(library.__path__[0])}
    command = [sys.executable, HERE / release / "program.py"]
    assert b"all is well" in subprocess.check_output(command, cwd=tmp_path, env=env)
