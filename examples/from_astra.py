"""An ASTRA script, moved over. The geometry stays as it was."""

import astra
import numpy as np

import sysmat

volume = astra.create_vol_geom(64, 64)
views = astra.create_proj_geom("parallel", 1.0, 96, np.linspace(0, np.pi, 90, endpoint=False))
phantom = np.hypot(*(np.indices((64, 64)) - 27.5)) < 20

# Was: astra.OpTomo(astra.create_projector("strip", views, volume))
A = sysmat.from_astra(views, volume)
sinogram = (A @ phantom.ravel()).reshape(A.data_shape)
# Was: W.reconstruct("SIRT", sinogram, 100)
image = sysmat.solve(A, sinogram, algorithm="sirt", iterations=100)
print(f"error {np.linalg.norm(image - phantom) / np.sqrt(phantom.sum()):.3f}")
