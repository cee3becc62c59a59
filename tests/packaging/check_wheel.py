"""The wheel needs nothing newer than manylinux_2_28 has, and works on a system that has no more.

Building it takes minutes, so these run only when this file is named, as in .ci/run.
"""

import json
import os
import re
import shutil
import sys
import zipfile

import h5py
import numpy as np
import pydicom.data
import pytest
import scipy.io
import tifffile
from conftest import BUILD, DATA, ROOT
from installs import PYTHON, shell, use
from packed_files import FILTERS, frames

PLATFORM = ROOT / "build-wheel-libraries/platform"
TAG = "manylinux_2_28_x86_64"
# Those of Rocky Linux 8, as far as the tag allows them.
NEWEST = {"GLIBC": (2, 28), "GLIBCXX": (3, 4, 24), "CXXABI": (1, 3, 11), "GCC": (7, 0, 0)}
SYSTEM = r"(ld-linux-x86-64|lib(c|m|dl|rt|pthread|z|gcc_s|stdc\+\+))\.so"
DRIVERS = {"cuda.so": "lib(cu|nv)", "opencl.so": "libOpenCL", "mpi.so": "libmpi"}


@pytest.fixture(scope="module")
def wheel():
    shell("./bootstrap wheel", ROOT)
    (made,) = ROOT.glob(f"dist/sysmat-*-py3-none-{TAG}.whl")
    return made


@pytest.fixture(scope="module")
def site(wheel, tmp_path_factory):
    """The wheel alone, to go on the path of a Python that has NumPy."""
    folder = tmp_path_factory.mktemp("site")
    shell(f"{sys.executable} -m pip install -q --no-deps --target . {wheel}", folder)
    return folder


def test_no_file_needs_a_newer_symbol_or_another_library(site):
    bundled = {path.name for path in site.glob("sysmat.libs/*")}
    files = [path for path in site.glob("sysmat*/**/*") if path.is_file()]
    binaries = [path for path in files if path.read_bytes().startswith(b"\x7fELF")]
    assert len(binaries) > len(bundled) + 3
    for binary in binaries:
        printed = shell(f"objdump -p -T {binary}", site)
        versions = re.findall(r"\b(GLIBC|GLIBCXX|CXXABI|GCC)_([\d.]+)", printed)
        for family, version in versions:
            assert tuple(map(int, version.split("."))) <= NEWEST[family], (binary, family, version)
        for name in set(re.findall(r"NEEDED +(\S+)", printed)) - bundled:
            assert re.match(f"{SYSTEM}|{DRIVERS.get(binary.name, SYSTEM)}", name), (binary, name)


LICENCE_OF = {"dcm": "dcmtk", "of": "dcmtk", "ijg": "dcmtk", "sz": "aec", "sharpyuv": "webp"}


def test_it_is_lean_and_has_its_licences(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    assert not [name for name in names if re.search("lib(curl|ssl|crypto|gnutls|krb|jbig)", name)]
    licensed = " ".join(re.findall(r"dist-info/licenses/(\S+?)/", " ".join(names))).lower()
    bundled = re.findall(r"sysmat\.libs/lib([a-z]+)", " ".join(names).lower())
    assert "hdf" in bundled
    for library in set(bundled) - {"string"}:  # which is our own
        owners = [owner for start, owner in LICENCE_OF.items() if library.startswith(start)]
        assert (owners or [library])[0] in licensed, library


def test_it_has_the_modules_and_kernels_of_the_cmake_build(site):
    def modules(folder):
        return {path.name for path in folder.glob("lib*/sysmat/*.so")}

    def kernels(build):
        commands = json.loads((build / "compile_commands.json").read_text())
        flags = r" -o (\S*/kernels_\S+)| (-O\S+|-m\S+|-f(?!file-prefix)\S+|-DSM_\S+)"
        found = [c["command"] for c in commands if " -o CMakeFiles/kernels_" in c["command"]]
        return sorted(re.findall(flags, command) for command in found)

    assert modules(site / "sysmat") == modules(BUILD)
    assert kernels(ROOT / "build-wheel") == kernels(BUILD) != []
    if "cuda.so" in modules(BUILD):
        assert "$ORIGIN/../../../nvidia/" in shell("objdump -p sysmat/lib/sysmat/cuda.so", site)


def test_the_programs_and_the_package(site, tmp_path):
    (tmp_path / "use.py").write_text(PYTHON)
    then = f"PYTHONPATH={site} {sys.executable} use.py"
    use(tmp_path, site / "sysmat", then=then)


def write_packed(folder):
    np.save(folder / "frames.npy", frames("u2"))
    for i, how in enumerate([*FILTERS.values(), {"compression": "szip"}]):
        for name, chunks in (("large", (1, 67, 131)), ("small", (1, 7, 131))):
            with h5py.File(folder / f"packed-{i}-{name}.h5", "w") as file:
                file.create_dataset("y", data=frames("u2"), chunks=chunks, **how)


BESIDE_H5PY = """
import glob, numpy, {order}
expected = numpy.load("frames.npy")
for name in glob.glob("packed-*.h5"):
    assert (sysmat.read(name) == expected).all() and (h5py.File(name)["y"][:] == expected).all()
with h5py.File("new.h5", "w") as file:
    y = file.create_dataset("y", data=expected, **hdf5plugin.Bitshuffle(cname="zstd"))
    assert y.id.get_storage_size() < expected.nbytes
assert (sysmat.read("new.h5") == expected).all()
"""


def test_it_shares_a_process(site, tmp_path):
    write_packed(tmp_path)
    for order in (
        "h5py, hdf5plugin, scipy.linalg, sysmat",
        "sysmat, scipy.linalg, hdf5plugin, h5py",
    ):
        (tmp_path / "use.py").write_text(BESIDE_H5PY.format(order=order))
        shell(f"{sys.executable} use.py", tmp_path, PYTHONPATH=site, HDF5_PLUGIN_PATH="none")
    work = "sysmat.generate(geometry='parallel', image=64, views=64, bins=64).sum()"
    work += "; torch.ones(9**6).sum()"
    for order in ("torch, sysmat", "sysmat, torch"):
        script = f'{ROOT}/.venv-torch/bin/python -c "import {order}; {work}"'
        shell(script, tmp_path, PYTHONPATH=site, OMP_NUM_THREADS=2)


def test_c_and_octave_build_on_it(site, tmp_path):
    prefix = site / "sysmat"
    script = f"""{prefix}/bin/sysmat-gen {ROOT}/matrices/parallel-128.ini -o A.smx
        {prefix}/bin/sysmat phantom --image 128 -o x.npy
        {prefix}/bin/sysmat project --matrix A.smx x.npy -o y.npy
        cmake -S {ROOT}/examples -B b -DCMAKE_PREFIX_PATH={prefix} && cmake --build b
        b/reconstruct A.smx y.npy one.png
        octave -qf --eval "addpath('{prefix}/share/sysmat/matlab', '{ROOT}/tests/packaging');
            sysmat_build; check_octave('{ROOT}/matrices/sample.mat')" """
    assert "all is well" in shell(script, tmp_path)


@pytest.fixture(scope="module")
def old_root(wheel, tmp_path_factory):
    """A root with only glibc 2.28, the libstdc++ and zlib of its time, Python, and the wheel."""
    if os.geteuid() != 0:
        pytest.skip("chroot needs root")
    root = tmp_path_factory.mktemp("root")
    script = f"""mkdir lib64 tmp work
        cp -a {PLATFORM}/x86_64-conda-linux-gnu/sysroot/lib64/* lib64
        cp -L {PLATFORM}/lib/{{libstdc++.so.6,libgcc_s.so.1,libz.so.1}} lib64
        micromamba create -y -q -p "$PWD/python" --override-channels -c conda-forge python=3.11.17
        rm -f python/lib/lib{{stdc++,gcc_s,gomp,zstd}}.so*
        {sys.executable} -m pip install -q --no-compile --target site --only-binary :all: \
            --python-version 3.11 --platform {TAG} --platform manylinux2014_x86_64 {wheel}"""
    shell(script, root, CONDA_OVERRIDE_GLIBC="2.28")
    yield root
    shutil.rmtree(root)


def in_root(root, *words):
    """Runs Python. With no /proc there, the loader must be told where it is."""
    variables = "PYTHONPATH=/site LD_ORIGIN_PATH=/python/bin"
    command = f"env -i {variables} {shutil.which('chroot')} . /python/bin/python3"
    return shell(f"{command} {' '.join(words)}", root)


BARE = """
import glob, os, numpy, sysmat
os.chdir("/work")
assert os.confstr("CS_GNU_LIBC_VERSION") == "glibc 2.28"
assert sysmat.load("A.mat").shape == (6, 4) and sysmat.load("B.mat").shape == (3, 3)
for name in [*glob.glob("packed-*.h5"), "frames.tif", "frames.npz"]:
    assert (sysmat.read(name) == numpy.load("frames.npy")).all(), name
for scan in glob.glob("tooth.h5"):
    assert 0.005 < numpy.percentile(sysmat.reconstruct(scan), 99) < 0.02
"""


def test_files_open_in_a_bare_root(old_root):
    work = old_root / "work"
    with h5py.File(work / "A.mat", "w", userblock_size=512) as file:
        file["A"] = np.ones((4, 6))
        file["A"].attrs["MATLAB_class"] = np.bytes_("double")
    with open(work / "A.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    scipy.io.savemat(work / "B.mat", {"B": np.eye(3)}, do_compression=True)
    write_packed(work)
    tifffile.imwrite(work / "frames.tif", frames("u2"), compression="zlib")
    np.savez_compressed(work / "frames.npz", frames("u2"))
    for path in DATA.glob("tooth/tooth.h5"):
        shutil.copy(path, work)
    (work / "use.py").write_text(BARE)
    in_root(old_root, "/work/use.py")


def test_the_main_job_in_a_bare_root(old_root):
    """A raw scan of a disc, packed as detectors pack it, with its axis off the middle."""
    theta = np.arange(180.0)
    across = np.arange(128) - 66.25 - 15 * np.cos(np.radians(theta))[:, None]
    chords = 2 * np.sqrt(np.maximum(30**2 - across**2, 0))
    counts = np.repeat(100 + 50000 * np.exp(-0.02 * chords[:, None]), 16, axis=1)
    with h5py.File(old_root / "work/scan.h5", "w") as file:
        packing = FILTERS["bitshuffle, lz4"]
        file.create_dataset("exchange/data", data=counts.astype("u2"), **packing)
        file["exchange/data_white"] = np.full((2, 16, 128), 50100, "u2")
        file["exchange/data_dark"] = np.full((2, 16, 128), 100, "u2")
        file["exchange/theta"] = theta
    in_root(old_root, "/site/bin/sysmat-solve --data /work/scan.h5 --threads 2 -o /work/x.tif")
    volume = tifffile.imread(old_root / "work/x.tif")
    disc = volume[volume > 0.01]
    assert disc.size == pytest.approx(16 * np.pi * 30**2, rel=0.02)
    assert np.median(disc) == pytest.approx(0.02, rel=0.02)


@pytest.mark.parametrize("packer", ["dcmconv +ti", "dcmcjpeg", "dcmcjpls"])
def test_dicom_in_a_bare_root(old_root, packer):
    original = pydicom.data.get_testdata_file("CT_small.dcm")
    shell(f"rm -f out.dcm && {packer} {original} in.dcm", old_root / "work")
    in_root(old_root, "/site/bin/sysmat convert /work/in.dcm /work/out.dcm")

    def hounsfield(path):
        file = pydicom.dcmread(path)
        return file.pixel_array * float(file.RescaleSlope) + float(file.RescaleIntercept)

    assert np.array_equal(hounsfield(old_root / "work/out.dcm"), hounsfield(original))
