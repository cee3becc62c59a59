"""Gathers the libraries that the wheel bundles, and their licences.

Most come ready made from conda-forge. Its HDF5 and libzip need network and encryption libraries,
and it has no nifti_clib, so those three are compiled from Debian's sources.
"""

import hashlib
import json
import os
import re
import shutil
import struct
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from elftools.elf.elffile import ELFFile
from old_platform import (
    BUILD,
    C_FLAGS,
    CXX_FLAGS,
    FOLDER,
    HERE,
    LINK_FLAGS,
    PLATFORM,
    PREFIX,
    cmake_settings,
    install_from_conda_forge,
    run,
)

LIBRARIES = PREFIX / "lib"
HEADERS = PREFIX / "include"
LICENCES = FOLDER / "licences"
COMMON_LICENCES = Path("/usr/share/common-licenses")
RECIPE = [
    "old_platform.py",
    "wheel_libraries.py",
    "platform.txt",
    "prebuilt.txt",
    "string_stream.cpp",
]
# The files through which every number passes. The rest of HDF5 is hardly optimised, to build fast.
HDF5_INNER_LOOPS = {"H5Tconv", "H5VM", "H5Zshuffle", "H5checksum"}


def describe_for_pkg_config(name: str, library: str) -> None:
    (LIBRARIES / f"pkgconfig/{name}.pc").write_text(
        f"Name: {name}\nDescription: {name}\nVersion: 0\n"
        f"Cflags: -I{HEADERS}\nLibs: -L{LIBRARIES} -l{library}\n"
    )


def keep_debian_licence(name: str, copyright_file: Path) -> None:
    (LICENCES / name).mkdir(parents=True)
    shutil.copy(copyright_file, LICENCES / name)
    for cited in re.findall(rf"{COMMON_LICENCES}/[\w.-]*\w", copyright_file.read_text()):
        if Path(cited).exists():
            shutil.copy(cited, LICENCES / name)


def take_prebuilt() -> None:
    install_from_conda_forge(PLATFORM, "--no-deps", "--file", HERE / "platform.txt")
    # Copies, as some are changed, and micromamba would link them to its cache.
    install_from_conda_forge(PREFIX, "--no-deps", "--always-copy", "--file", HERE / "prebuilt.txt")
    for record in PREFIX.glob("conda-meta/*.json"):
        package = json.loads(record.read_text())
        if package["name"] == "libgomp":  # whose package has only the exception to the GPL
            shutil.copytree(PREFIX / "share/licenses", LICENCES / "libgomp")
            shutil.copy(COMMON_LICENCES / "GPL-3", LICENCES / "libgomp")
        else:
            licences = Path(package["extracted_package_dir"], "info/licenses")
            shutil.copytree(licences, LICENCES / package["name"])


def take_from_this_system() -> None:
    """Debian's MatIO and cJSON need nothing of glibc 2.29 or later, as auditwheel checks."""
    for name, module, package, headers in [
        ("matio", "matio", "libmatio-dev", "matio*.h"),
        ("cjson", "libcjson", "libcjson-dev", "cjson/cJSON.h"),
    ]:
        library = Path(run("cc", f"-print-file-name=lib{name}.so").strip())
        soname = run("patchelf", "--print-soname", library).strip()
        shutil.copy(library, LIBRARIES / soname)
        (LIBRARIES / library.name).symlink_to(soname)
        for header in Path("/usr/include").glob(headers):
            shutil.copy(header, HEADERS)
        describe_for_pkg_config(module, name)
        keep_debian_licence(name, Path("/usr/share/doc", package, "copyright"))
    # In /usr/include, these would bring the headers of this system's C library with them.
    shutil.copytree("/usr/include/CL", HEADERS / "CL")


def fetch_sources(work: Path, *names: str) -> list[Path]:
    """From the archive that apt uses, leaving apt's own lists as they are."""
    release = re.findall(r"^VERSION_CODENAME=(\w+)", Path("/etc/os-release").read_text(), re.M)[0]
    entry = "deb-src $(REPO_URI) $(RELEASE) $(COMPONENT)"
    entries = run("apt-get", "indextargets", "--format", entry, f"Release: {release}")
    (work / "sources.list").write_text("".join(sorted(set(entries.splitlines(keepends=True)))))
    (work / "lists/partial").mkdir(parents=True)
    apt = [
        "apt-get",
        f"-oDir::Etc::SourceList={work}/sources.list",
        "-oDir::Etc::SourceParts=-",
        f"-oDir::State::Lists={work}/lists",
        f"-oDir::Cache={work}",
    ]
    run(*apt, "update")
    run(*apt, "source", *names, folder=work)
    folders = [next(work.glob(f"{name}-*/")) for name in names]
    for name, folder in zip(names, folders, strict=True):
        keep_debian_licence(name, folder / "debian/copyright")
    return folders


def link_library(name: str, *command: str | Path) -> None:
    shared = ["-O1", "-fPIC", "-shared", f"-Wl,-soname,{name}"]
    run(*command, *shared, *LINK_FLAGS, "-o", LIBRARIES / name)


def build_hdf5(source: Path) -> None:
    """Debian's own configuration, less its drivers for S3 and for sockets. That saves a slow
    configure run, and keeps the name and the symbols' versions that Debian's MatIO asks for."""
    for header in Path("/usr/include/hdf5/serial").glob("*.h"):
        shutil.copy(header, HEADERS)
    configuration = HEADERS / "H5pubconf.h"
    unwanted = r"#define H5_HAVE_(ROS3_VFD|MIRROR_VFD|CURL_\w+|OPENSSL_\w+|EMBEDDED_LIBINFO) 1"
    configuration.write_text(re.sub(unwanted, "", configuration.read_text()))
    folder = source / "src"
    compiler = ["cc", *C_FLAGS, "-I.", f"-I{HEADERS}", "-D_GNU_SOURCE", "-DNDEBUG", "-w"]
    # Two of its files are printed by programs.
    for program, printed in (("H5detect", "H5Tinit.c"), ("H5make_libsettings", "H5lib_settings.c")):
        run(*compiler, f"{program}.c", *LINK_FLAGS, "-o", program, folder=folder)
        (folder / printed).write_text(run(folder / program, folder=folder))
        (folder / f"{program}.c").unlink()

    def compile_one(file: Path) -> Path:
        level = "-O2" if file.stem in HDF5_INNER_LOOPS else "-Og"
        run(
            *compiler, level, "-fPIC", "-fno-semantic-interposition", "-c", file.name, folder=folder
        )
        return file.with_suffix(".o")

    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as threads:
        objects = list(threads.map(compile_one, sorted(folder.glob("H5*.c"))))
    name = "libhdf5_serial.so.103"
    versions = f"-Wl,--version-script={source}/debian/map_serial.ver,--no-undefined"
    link_library(name, "cc", *objects, versions, "-lsz", "-lz", "-ldl", "-lm", "-pthread")
    (LIBRARIES / "libhdf5.so").symlink_to(name)
    describe_for_pkg_config("hdf5", "hdf5")


def build_libzip(source: Path) -> None:
    unwanted = ["ENABLE_GNUTLS", "ENABLE_MBEDTLS", "ENABLE_OPENSSL", "ENABLE_BZIP2", "ENABLE_LZMA"]
    unwanted += ["BUILD_TOOLS", "BUILD_REGRESS", "BUILD_EXAMPLES", "BUILD_DOC"]
    settings = cmake_settings() | dict.fromkeys(unwanted, "OFF")
    settings |= {"CMAKE_INSTALL_PREFIX": str(PREFIX), "CMAKE_INSTALL_LIBDIR": "lib"}
    definitions = [f"-D{name}={value}" for name, value in settings.items()]
    run("cmake", "-S", source, "-B", source / "build", "-G", "Ninja", *definitions)
    run("cmake", "--build", source / "build", "--target", "install")
    describe_for_pkg_config("libzip", "zip")


def build_nifti(source: Path) -> None:
    for header in [*source.glob("nifti2/*.h"), *source.glob("znzlib/*.h")]:
        shutil.copy(header, HEADERS)
    files = [source / "nifti2/nifti2_io.c", source / "znzlib/znzlib.c"]
    link_library("libnifti2.so", "cc", *C_FLAGS, f"-I{HEADERS}", *files, "-lm")


def ask_for_older_version(library: Path, version: str, older: str) -> None:
    """Rewrites an entry in the list of versions that the loader checks, which patchelf cannot."""
    with library.open("r+b") as file:
        section = ELFFile(file).get_section_by_name(".gnu.version_r")
        entries, group_start = {}, section["sh_offset"]
        for group, members in section.iter_versions():
            start = group_start + group["vn_aux"]
            for member in members:
                entries[member.name] = start, member
                start += member["vna_next"]
            group_start += group["vn_next"]
        (start, old), (_, new) = entries[version], entries[older]
        file.seek(start)
        file.write(struct.pack("<IHHI", new["vna_hash"], 0, old["vna_other"], new["vna_name"]))


def give_dcmtk_its_constructor() -> None:
    """See string_stream.cpp."""
    name = "libstring_stream.so"
    link_library(name, "c++", *CXX_FLAGS, HERE / "string_stream.cpp")
    (constructor,) = re.findall(r'asm\("(\w+)"\)', (HERE / "string_stream.cpp").read_text())
    for library in LIBRARIES.glob("lib*.so.*"):
        if not library.is_symlink() and constructor.encode() in library.read_bytes():
            ask_for_older_version(library, "GLIBCXX_3.4.26", "GLIBCXX_3.4")
            run("patchelf", "--clear-symbol-version", constructor, library)
            run("patchelf", "--add-needed", name, library)


def gather() -> None:
    """Does nothing if they are there from the same recipe."""
    recipe = hashlib.sha256(b"".join((HERE / name).read_bytes() for name in RECIPE)).hexdigest()
    stamp = FOLDER / "recipe"
    if stamp.exists() and stamp.read_text() == f"{FOLDER} {recipe}":
        return
    print(f"Gathering the wheel's libraries in {FOLDER}, which takes a few minutes.", flush=True)
    for stale in (FOLDER, BUILD):
        shutil.rmtree(stale, ignore_errors=True)
    take_prebuilt()
    give_dcmtk_its_constructor()
    take_from_this_system()
    with tempfile.TemporaryDirectory(dir=FOLDER) as work:
        hdf5, libzip, nifti = fetch_sources(Path(work), "hdf5", "libzip", "nifticlib")
        build_nifti(nifti)
        build_libzip(libzip)
        build_hdf5(hdf5)
    stamp.write_text(f"{FOLDER} {recipe}")
