"""Written against this release, and never changed. It uses every public name."""

import warnings

import numpy as np
import scipy.sparse.linalg

import sysmat

warnings.simplefilter("error", sysmat.SysmatWarning)
A = sysmat.generate(geometry="parallel", image=(4, 4), angles=[0, 90], bins=4, threads=1)
assert isinstance(A, sysmat.Matrix)
assert isinstance(A, scipy.sparse.linalg.LinearOperator)
assert (A.shape, A.image_shape, A.data_shape, A.dtype) == ((8, 16), (4, 4), (2, 4), np.float32)
y = A @ np.full(16, 3.0)
assert np.allclose(y, 12)
assert np.allclose(A.T @ y, 24)
assert A.to_scipy().nnz == 32

A.save("A.smx", layout="both")
A = sysmat.load("A.smx", backend="cpu", iterations=3)
sysmat.write("y.npy", y.reshape(2, 4))
assert sysmat.read("y.npy").shape == (2, 4)
seen = []
x = sysmat.solve(A, "y.npy", start=np.ones((4, 4)), callback=lambda i: seen.append((i, i.image)))
assert np.allclose(x, 3)
assert [i.iteration for i, _ in seen] == [1, 2, 3]
assert isinstance(seen[0][0], sysmat.Iterate)
assert {"seconds", "objective", "residual"} <= set(seen[0][0].figures)
assert np.allclose(sysmat.solve(sysmat.from_scipy(A.to_scipy()), y, algorithm="sart"), 3)

try:
    sysmat.solve(A, y[1:])
except sysmat.SysmatError:
    print(sysmat.__version__, "all is well")
