"""
A model of your own: charges in a thunderstorm
==============================================

MUSIC, the joint fit and the bound need only a function from a position to the
sensors' readings. Mosher (1993) used them to find the charge centres of storms from
the electric field at the ground. Nothing here is of MEG or EEG.
"""

# %%
# The gain function
# -----------------
# Over conducting ground, a charge at height z gives a vertical field of
# ``-Q z / (2π ε d³)`` at the distance d (equation 19). Positions here are in km.

import matplotlib.pyplot as plt
import numpy as np
from scipy.constants import epsilon_0

import mne_beamplus as bp

rng = np.random.default_rng(0)
mills = np.c_[rng.uniform(-12, 12, (31, 2)), np.zeros(31)]


def field_of_one_coulomb(pos):
    distance = 1e3 * np.linalg.norm(mills - pos, axis=1)
    return -1e3 * pos[2] / (2 * np.pi * epsilon_0 * distance**3)


axis = np.arange(-12, 12.1, 0.5)
grid = np.stack(np.meshgrid(axis, axis, [3.0, 4.0, 5.0]), axis=-1)
model = bp.GainModel(field_of_one_coulomb, grid.reshape(-1, 3), noise_cov=50.0**2)

# %%
# Two storm cells
# ---------------
# Each holds about 10 C at a height of 4 km, and the field mills have 50 V/m of noise.

cells = np.array([[-4.2, 2.7, 4.0], [3.4, -3.1, 4.0]])
charges = 10 + rng.uniform(-2, 2, (2, 30))
fields = np.transpose([field_of_one_coulomb(pos) for pos in cells])
data = fields @ charges + rng.normal(0, 50, (31, 30))

scan = model.music(data).reshape(grid.shape[:3])
fit = model.fit(data)
errors = np.linalg.norm(fit.positions[:, None] - cells, axis=2).min(axis=0)
print(f"{fit}: {(1e3 * errors).round()} m off")
print(f"The bound is {(1e3 * model.crlb(cells, charges).rms).round()} m")

figure, ax = plt.subplots(figsize=(6, 5), layout="constrained")
mesh = ax.pcolormesh(axis, axis, 1 / (1 - scan[:, :, 1] ** 2), norm="log")
ax.plot(*mills[:, :2].T, "^", color="white", mec="black", label="Field mills")
ax.plot(*fit.positions[:, :2].T, "+", color="red", ms=12, label="Fitted charges")
ax.set(xlabel="East (km)", ylabel="North (km)", aspect=1, title="MUSIC at 4 km")
ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2)
figure.colorbar(mesh, label="1 / (1 - correlation²)")
plt.show()
