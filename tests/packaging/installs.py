"""A short use of an installed copy, and a shell that knows nothing of the checkout."""

import os
import subprocess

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


def use(folder, prefix, recipes=None, then=""):
    recipes = recipes or prefix / "share/sysmat/matrices"
    return shell(
        USE + then,
        folder,
        PATH=f"{prefix}/bin:{os.environ['PATH']}",
        RECIPES=recipes,
        PREFIX=prefix,
    )
