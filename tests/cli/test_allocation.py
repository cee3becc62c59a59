"""Each allocation fails in turn."""

import subprocess

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from conftest import BUILD, flags
from reference import CONE, FAN, PET, disc_sinogram, noisy_data

SOLVE = "sysmat-solve --matrix A.smx --data y.npy --iterations 1 --backend cpu"


@pytest.mark.parametrize(
    "command",
    [
        "sysmat-gen r.ini --layout both --precision 16 -o out.smx",
        f"sysmat-gen {' '.join(flags(PET))} --layout csc -o out.smx",
        "sysmat-gen --import m.mat --normalize-columns -o out.npz",
        "sysmat-gen --import m.npz -o out.mat",
        "sysmat-gen --import m.mtx -o out.smx",
        f"{SOLVE} --algorithm cosem --subsets 2 --memory 1 --mask circle --check -o out.hv",
        f"{SOLVE} --algorithm asd-pocs --start fbp --mu-map mu.npy --post-filter 2 -o out.png",
        f"{SOLVE} --algorithm kaczmarz --beta 1 -o out.npy",
        f"{SOLVE} --algorithm osem --subset-labels labels.npy -o out.npy",
        f"{SOLVE} --algorithm cgls --reference x.npy --report r.json --checkpoint c -o out.mat",
        f"{SOLVE} --algorithm pwls --guide x.npy --report r.json --checkpoint c -o out.npy",
        "sysmat-solve --matrix m.npz --image 12 --data y.npy --iterations 1 --backend cpu"
        " --algorithm pwls --prior-matrix m.npz -o out.npy",
        "sysmat-solve --matrix A.smx --data s.npy --iterations 15 --backend cpu --algorithm svrg"
        " -o out.npy",
        "sysmat-solve --matrix A.smx --data s.npy --iterations 1 --backend cpu --slab 2 --psf 2"
        " --normalization s.npy --report r.json --checkpoint c --save-recipe s.ini -o out.npy",
        "sysmat-solve --data disc.npy --geometry parallel --range 360 --backend cpu -o out.tif",
        "sysmat-solve --data disc.npy --geometry parallel --range 360 --backend cpu --model fourier"
        " --algorithm osem --subsets 2 --start fbp --iterations 1 -o out.npy",
        "sysmat-solve --matrix P.smx --events e.npy --iterations 1 --backend cpu -o out.nii",
        "sysmat simulate --matrix P.smx v.hv --counts 9 --tof-fwhm 9 --backend cpu -o out.npy",
        "sysmat project --matrix P.smx v.hv --tof-bins 3 --tof-bin-width 20 --tof-fwhm 20"
        " --backend cpu -o out.npy",
        "sysmat bin --matrix P.smx e.npy -o out.hs",
        "sysmat backproject --matrix C.smx stack --white 9 --backend cpu -o out.h5",
        "sysmat-solve --matrix A.smx --data s.npy --algorithm fbp --backend cpu --slab 2"
        " --type uint8 -o out%d.png",
        "sysmat convert s.npy --type uint16 -o out%d.nii.gz",
        "sysmat picture A.smx -o out.png",
        "sysmat picture A.smx --show geometry -o out.svg",
        "sysmat check A.smx --backend cpu --json",
        "sysmat info m.mat",
        "sysmat compare x.npy x.npy",
        "sysmat center disc.npy --range 360",
    ],
)
def test_each_allocation_can_fail(sm, rng, command):
    matrix = sm.matrix(**{**FAN, "image": 12, "views": 8, "bins": 13})
    sm.save("x.npy", rng.uniform(size=(12, 12)))
    sm.save("mu.npy", sm.load("x.npy") / 100)
    sm.save("y.npy", noisy_data(matrix, rng).reshape(8, 13))
    sm.save("s.npy", rng.uniform(1, 2, (8, 3, 13)))
    sm.save("labels.npy", np.arange(8 * 13) % 2)
    sm.save("disc.npy", disc_sinogram(range(0, 360, 15), 24, 11, (3, 1, 5)))
    sm.save("e.npy", rng.normal(size=(40, 6)) * [20, 20, 1, 20, 20, 1])
    (sm.folder / "angles.csv").write_text("0\n45\n90\n")
    (sm.folder / "r.ini").write_text(
        "geometry = parallel\nimage = 4\nbins = 5\nangles = angles.csv"
    )
    scipy.io.savemat(sm.folder / "m.mat", {"S": {"A": matrix}})
    scipy.io.mmwrite(sm.folder / "m.mtx", matrix)
    scipy.sparse.save_npz(sm.folder / "m.npz", matrix)
    if "P.smx" in command or "C.smx" in command:
        sm.gen("P.smx", **{**PET, "rings": 2, "detectors": 16})
        sm.gen("C.smx", **{**CONE, "views": 2})
        sm.run("sysmat", "phantom", image=PET["image"], output="v.hv")
        (sm.folder / "stack").mkdir()
        for view in range(2):
            tifffile.imwrite(sm.folder / f"stack/{view}.tif", np.ones((9, 15), "u1"))
    words = [BUILD / "tests/fail_allocation", command.split()[-1] if " -o " in command else "none"]
    env = {**sm.env, "OMP_NUM_THREADS": "1"}
    result = subprocess.run(
        [*words, *command.split(), "--quiet"],
        cwd=sm.folder,
        env=env,
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr[-3000:]
    assert int(result.stdout.split()[-1]) > 20
    assert not list(sm.folder.glob(".*"))
