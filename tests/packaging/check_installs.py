"""Each way of installing works away from the checkout, with the sources and the build gone.

These take minutes, so they run only when this file is named, as in .ci/run.
"""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
from conftest import DATA, ROOT

USE = """
sysmat-gen "$RECIPES/parallel-128.ini" -o A.smx
sysmat phantom --image 128 -o x.npy
sysmat project --matrix A.smx x.npy -o y.npy
sysmat-solve --matrix A.smx --data y.npy --iterations 50 -o z.npy
sysmat check A.smx --backend opencl
sysmat compare x.npy z.npy | awk '/^pe:/ { good = $2 < 20 } END { exit !good }'
"""

PYTHON = """
import sysmat
A = sysmat.generate(geometry="parallel", image=128, views=128, bins=128)
x = sysmat.read("x.npy")
assert abs(sysmat.solve(A, A @ x.ravel(), iterations=50) - sysmat.read("z.npy")).max() < 1e-5
"""


def shell(script, folder, **variables):
    env = {k: v for k, v in os.environ.items() if not k.startswith(("SYSMAT_", "PYTHONPATH"))}
    env |= {name: str(value) for name, value in variables.items()}
    result = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=folder,
        env=env,
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, (result.stdout + result.stderr)[-4000:]
    return result.stdout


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


def use(folder, prefix, recipes=None, then=""):
    recipes = recipes or prefix / "share/sysmat/matrices"
    return shell(
        USE + then,
        folder,
        PATH=f"{prefix}/bin:{os.environ['PATH']}",
        RECIPES=recipes,
        PREFIX=prefix,
    )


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
    shell(f". {venv}/bin/activate && {way}", source)
    shutil.rmtree(source)
    (tmp_path / "use.py").write_text(PYTHON)
    recipes = next(venv.glob("lib/*/site-packages/sysmat/share/sysmat/matrices"))
    use(tmp_path, venv, recipes, "python use.py")


BARE = """
import sys, numpy, sysmat
assert sysmat.load("/work/A.mat").shape == (6, 4)
angles = numpy.arange(20) * 9.0
assert sysmat.reconstruct(numpy.ones((20, 9)), angles=angles, center=4).shape == (9, 9)
for scan in sys.argv[1:]:
    assert 0.005 < numpy.percentile(sysmat.reconstruct(scan), 99) < 0.02
"""


@pytest.fixture(scope="module")
def wheel():
    shell("./bootstrap wheel", ROOT)
    (made,) = ROOT.glob("dist/sysmat-*manylinux*.whl")
    return made


def test_the_wheel_is_lean_and_shares_a_process(wheel, tmp_path):
    names = zipfile.ZipFile(wheel).namelist()
    assert not [name for name in names if re.search("lib(curl|ssl|crypto|gnutls|krb|jbig)", name)]
    assert any("licenses/libhdf5" in name for name in names)
    venv = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    shell(f"{venv}/bin/pip install -q {wheel} h5py", tmp_path)
    work = "h5py.File('a.h5', 'w')['x'] = [1.0, 2]; assert sysmat.read('a.h5').sum() == 3"
    (tmp_path / "use.py").write_text(PYTHON)
    then = "python use.py\n"
    for order in ("h5py, scipy.linalg, sysmat", "sysmat, scipy.linalg, h5py"):
        then += f'python -c "import {order}; {work}"\n'
    use(tmp_path, venv, next(venv.glob("lib/*/site-packages/sysmat/share/sysmat/matrices")), then)
    shell(f"{venv}/bin/pip install -q --no-deps --target own {wheel}", tmp_path)
    work = "sysmat.generate(geometry='parallel', image=64, views=64, bins=64).sum()"
    work += "; torch.ones(9**6).sum()"
    for order in ("torch, sysmat", "sysmat, torch"):
        shell(f'/usr/bin/python3 -c "import {order}; {work}"', tmp_path, PYTHONPATH="own")


@pytest.mark.skipif(os.geteuid() != 0, reason="chroot needs root")
def test_the_wheel_needs_only_python(wheel, tmp_path):
    script = """mirror=$(apt-get indextargets --format '$(REPO_URI)' | sed -n 1p)
        . /etc/os-release
        debootstrap --variant=minbase --include=python3 $VERSION_CODENAME root $mirror
        /usr/bin/python3 -m venv venv && venv/bin/pip install -q --target root/work "$WHEEL" """
    shell(script, tmp_path, WHEEL=wheel)
    work = tmp_path / "root/work"
    with h5py.File(work / "A.mat", "w", userblock_size=512) as file:
        file["A"] = np.ones((4, 6))
        file["A"].attrs["MATLAB_class"] = np.bytes_("double")
    with open(work / "A.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    scans = [shutil.copy(path, work) and "/work/tooth.h5" for path in DATA.glob("tooth/tooth.h5")]
    (work / "use.py").write_text(BARE)
    shell(f"chroot root /usr/bin/python3 /work/use.py {' '.join(scans)}", tmp_path)
    shell(
        "chroot root /usr/bin/python3 /work/bin/sysmat info /work/A.mat",
        tmp_path,
        PYTHONPATH="/work",
    )
