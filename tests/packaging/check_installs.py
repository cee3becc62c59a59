"""Each way of installing works away from the checkout, with the sources and the build gone.

These take minutes, so they run only when this file is named, as in .ci/run.
"""

import shutil
import subprocess
import sys

import pytest
from conftest import ROOT
from installs import PYTHON, shell, use


def copy_sources(folder):
    shell(
        'git ls-files -z -co --exclude-standard | xargs -0 cp --parents -t "$TO"', ROOT, TO=folder
    )


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    home, source = tmp_path_factory.mktemp("installed"), tmp_path_factory.mktemp("source")
    copy_sources(source)
    script = """cmake -S . -B b -G Ninja && cmake --build b
        cmake --install b --prefix "$TO/first"
        mv "$TO/first" "$TO/prefix" && cp -r examples "$TO" && cd b && cpack && cp ./*.deb "$TO" """
    shell(script, source, TO=home, CCACHE_BASEDIR=source)
    shutil.rmtree(source)
    return home


def test_cmake_install_and_the_example(installed, tmp_path):
    then = f"""cmake -S {installed}/examples -B b -DCMAKE_PREFIX_PATH="$PREFIX" && cmake --build b
        b/reconstruct A.smx y.npy one.png
        export PKG_CONFIG_PATH=$(dirname $(find "$PREFIX" -name sysmat.pc))
        cc {installed}/examples/reconstruct.c $(pkg-config --cflags --libs sysmat) -o other
        LD_LIBRARY_PATH=$PKG_CONFIG_PATH/.. ./other A.smx y.npy two.png && cmp one.png two.png
        readelf -d other | grep 'libsysmat.so.0'
        man --warnings -M "$PREFIX/share/man" sysmat sysmat-gen sysmat-solve 2>warnings
        test ! -s warnings"""
    printed = use(tmp_path, installed / "prefix", then=then)
    assert printed.count("residual") >= 20
    assert "--subset-scheme" in printed


def test_the_debian_package(installed, tmp_path):
    needs = shell(f"dpkg -x {installed}/*.deb root && dpkg -f {installed}/*.deb Depends", tmp_path)
    assert "libmatio" in needs
    use(tmp_path, tmp_path / "root/usr")


def test_octave(installed, tmp_path):
    prefix = installed / "prefix"
    script = f"""octave -qf --eval "addpath('{prefix}/share/sysmat/matlab');
        addpath('{ROOT}/tests/packaging');
        sysmat_build; check_octave('{ROOT}/matrices/sample.mat')" """
    assert "all is well" in shell(script, tmp_path)
    for check in ("check_octave_algebra", "check_octave_outside"):
        script = f"""octave -qf --eval "addpath('{prefix}/share/sysmat/matlab');
            addpath('{ROOT}/tests/packaging'); {check}" """
        assert "all is well" in shell(script, tmp_path)
    for release in ("d6b3b83", "1ae1eeb"):
        script = f"""octave -qf --eval "addpath('{prefix}/share/sysmat/matlab');
            source('{ROOT}/tests/promises/{release}/program.m')" """
        assert "all is well" in shell(script, tmp_path)


@pytest.mark.parametrize(
    "way",
    [
        "pip install .",
        "git init -q && git add -A && "
        "git -c user.name=test -c user.email=test@example.org commit -qm test"
        ' && pip install "git+file://$PWD"',
    ],
    ids=["folder", "git"],
)
def test_pip(tmp_path, way):
    source, venv = tmp_path / "source", tmp_path / "venv"
    source.mkdir()
    copy_sources(source)
    subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    # pip builds a clone in TMPDIR. With these, a compiler cache has every object from `build`.
    paths = {"TMPDIR": tmp_path, "CCACHE_BASEDIR": tmp_path, "SKBUILD_BUILD_DIR": "build"}
    shell(f". {venv}/bin/activate && {way}", source, **paths)
    shutil.rmtree(source)
    (tmp_path / "use.py").write_text(PYTHON)
    recipes = next(venv.glob("lib/*/site-packages/sysmat/share/sysmat/matrices"))
    use(tmp_path, venv, recipes, "python use.py")
