"""What `sysmat test-device` and `sysmat bench` say of the things that they did not run."""

import pytest

SMALL = {"geometry": "parallel", "image": 12, "views": 8, "bins": 18}


def devices_without_a_gpu(sm):
    devices = sm.json("devices")[1:]
    if any(device.get("gpu") for device in devices):
        pytest.skip("this machine has a GPU")
    return devices


def test_with_no_gpu_each_back_end_gives_its_reason(sm):
    devices = devices_without_a_gpu(sm)
    failure = sm.run("sysmat", "test-device", output="report.json", status=1).stderr
    notes = sm.run("sysmat", "bench", sm.gen(**SMALL), iterations=1).stderr
    assert "no GPU was found" in failure
    for device in devices:
        reason = device.get("unavailable", f"only --backend {device['backend']} takes it")
        assert reason[:60] in failure
        assert reason[:60] in notes


def test_bench_times_the_fourier_model_once(sm):
    results = sm.json("bench", sm.gen(model="fourier", **SMALL), iterations=1)
    assert [(result["backend"], result["weights"]) for result in results] == [("cpu", "none")]
