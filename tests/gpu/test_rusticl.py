"""Every kernel on a second OpenCL: Mesa's, on the CPU."""

import shutil
from pathlib import Path

import pytest
from conftest import BUILD

DRIVER = Path("/etc/OpenCL/vendors/rusticl.icd")


@pytest.mark.slow
def test_test_device_passes_on_rusticl(sm):
    if not DRIVER.exists() or not list(BUILD.glob("lib*/**/sysmat/opencl.so")):
        pytest.skip("Mesa's rusticl, or the OpenCL module, is absent")
    shutil.copy(DRIVER, sm.folder)
    sm.env |= {"OCL_ICD_VENDORS": str(sm.folder), "RUSTICL_ENABLE": "llvmpipe", "LP_CL": "1"}
    sm.env["MESA_SHADER_CACHE_DIR"] = str(sm.folder / "cache")
    sm.prefix = ["env"]  # a fresh process, without PoCL
    sm.run("sysmat", "test-device", backend="opencl", device=0, image=12, output="report.json")
    (device,) = (d for d in sm.report()["devices"] if "cases" in d)
    assert "llvmpipe" in device["name"]
    assert device["passed"]
    for case in device["cases"]:
        assert ("skipped" in case) == ("vendor" in case["case"]) == ("passed" not in case)
