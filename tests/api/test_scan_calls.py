"""Runs test_scan_api.c."""

import subprocess

from conftest import BUILD


def test_the_c_calls_for_a_scans_steps():
    command = [BUILD / "tests/test_scan_api"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
