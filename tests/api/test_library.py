"""The C library."""

import shutil
import subprocess

from conftest import BUILD, ROOT


def test_the_c_api(sm):
    env = dict(sm.env)
    if shutil.which("localedef"):
        made = subprocess.run(
            ["localedef", "-i", "de_DE", "-f", "UTF-8", sm.folder / "de_DE.UTF-8"], check=False
        )
        if made.returncode == 0:
            env |= {"TEST_LOCALES": str(sm.folder), "LC_ALL": "de_DE.UTF-8"}
    result = subprocess.run(
        [BUILD / "tests/test_api"], env=env, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_shared_library_exports_the_header_and_no_more():
    library = next(BUILD.glob("lib*/**/libsysmat.so"))
    listing = subprocess.run(
        ["nm", "-D", "--defined-only", library], capture_output=True, text=True, check=True
    )
    exported = {line.split()[-1] for line in listing.stdout.splitlines() if " T " in line}
    header = (ROOT / "sysmat/sysmat.h").read_text()
    assert all(f"{name}(" in header for name in exported)
    assert len(exported) == header.count("\nSYSMAT_API")
