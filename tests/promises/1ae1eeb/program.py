"""Written against this release, and never changed. It uses every public name that it added."""

import pickle
import warnings

import numpy as np

import sysmat

warnings.simplefilter("error", sysmat.SysmatWarning)

# A matrix has the habits of a sparse one.
A = sysmat.generate(geometry="parallel", image=4, angles=[0, 30, 90], bins=6)
M = A.toarray()
X = np.arange(32.0).reshape(16, 2)
assert A.nnz == np.count_nonzero(M) == A.tocsr().nnz
assert np.allclose(A @ X, M @ X)
assert np.allclose(A.T @ (A @ X), M.T @ M @ X)
assert np.allclose(np.ravel(A.sum(axis=0)), M.sum(0))
assert np.isclose(A.sum(), M.sum())
assert np.allclose(A[7:9, :].toarray(), M[7:9])
assert np.allclose(A[:, [1, 5]].toarray(), M[:, [1, 5]])
assert np.allclose((-(2 * A) / 4).T.toarray(), -M.T / 2)
for matrix in (A, sysmat.from_scipy(M)):
    assert np.allclose(pickle.loads(pickle.dumps(matrix)) @ X, M @ X)

scan = {"type": "parallel", "DetectorWidth": 1.0, "DetectorCount": 6}
scan["ProjectionAngles"] = np.radians([0, 30, 90])
window = {"WindowMinX": -2, "WindowMaxX": 2, "WindowMinY": -2, "WindowMaxY": 2}
grid = {"GridRowCount": 4, "GridColCount": 4, "option": window}
assert np.allclose(sysmat.from_astra(scan, grid).toarray(), M, atol=1e-6)

# A disc of radius 8 and value 0.1, from an array and from a file, with no matrix.
angles = 5.0 * np.arange(36)
lines = np.tile(0.2 * np.sqrt(np.maximum(64 - (np.arange(25) - 12.0) ** 2, 0)), (36, 1))
x = sysmat.reconstruct(lines, angles=angles, center=12)
assert x.shape == (25, 25)
assert np.allclose(x[10:15, 10:15], 0.1, rtol=0.05)
sysmat.write("counts.tif", 1000 * np.exp(-np.stack([lines, lines], 1)))
options = {"geometry": "parallel", "angles": angles, "white": 1000}
for method in ("gridrec", "pwls"):
    x = sysmat.reconstruct("counts.tif", algorithm=method, **options)
    assert x.shape == (2, 25, 25)
    assert np.isclose(x[:, 10:15, 10:15].mean(), 0.1, rtol=0.05)
seen = []
options |= {"algorithm": "sirt", "iterations": 3, "slices": 1}
x = sysmat.reconstruct("counts.tif", callback=lambda i: seen.append(i.image), **options)
assert len(seen) == 3
assert np.array_equal(seen[-1], x)

# Emission: SPECT with attenuation, and time bins.
camera = {"geometry": "spect", "image": (5, 5, 3), "views": 6, "bins": 7, "rows": 3}
S = sysmat.generate(
    **camera, orbit_radius=9, collimator=(0.5, 0.02), mu_map=np.full((3, 5, 5), 0.01)
)
y = (S @ np.full(75, 2.0)).reshape(S.data_shape)
assert np.allclose(sysmat.solve(S, y, algorithm="osem", subsets="auto"), 2, rtol=1e-3)
ring = {"geometry": "pet", "rings": 2, "detectors": 16, "ring_radius": 12, "ring_pitch": 4}
ring |= {"bins": 7, "image": (5, 5, 3), "pixel": (2, 2, 2)}
P, T = sysmat.generate(**ring), sysmat.generate(**ring, tof_bins=5, tof_bin_width=8, tof_fwhm=4)
assert np.allclose((T @ np.ones(75)).reshape(5, -1).sum(0), P @ np.ones(75), atol=1e-2)
print(sysmat.__version__, "all is well")
