"""
From a marked seizure to its image
==================================

A reader has noted a seizure, a few seconds late. This tutorial finds when and where it
begins, and compares that with the spikes. It needs no download.
"""

# %%
# A recording with a note
# -----------------------
# We simulate left temporal spikes, and add 25 seconds of a rhythm from the same place. It
# begins at 70 s and slows from 6 to 4 Hz, and the note stands at 73 s.

import matplotlib.pyplot as plt
import mne
import numpy as np
from nilearn import plotting

import mne_beamplus as bp

origin, direction = np.array([-0.055, 0.01, 0.035]), np.array([0.9, 0.2, 0.3])
raw = bp.simulate_spikes(pos=origin, ori=direction, rate=8, artefacts=True, seed=0).raw
forward = bp.make_template_forward(raw.info, spacing=8)

source = np.linalg.norm(forward["source_rr"] - origin, axis=1).argmin()
field = forward["sol"]["data"][:, 3 * source : 3 * source + 3] @ direction
t = raw.times - 70
moment = (
    300e-9
    * np.sin(2 * np.pi * (6 * t - 0.04 * t**2))
    * np.clip(0.4 + t / 10, 0, 1)
    * (t > 0)
    * (t < 25)
)
raw[forward.ch_names, :] = raw.get_data(forward.ch_names) + np.outer(field, moment)
raw.set_annotations(mne.Annotations(73, 0, "SZ start"))

# %%
# Locate it
# ---------
# The note is taken because it names a seizure. ``seizures=[73]`` would do the same without one.

(seizure,) = bp.locate_seizures(raw, forward)
print(seizure)
print(*seizure.reasons, sep="\n")
print({lobe: round(chance, 2) for lobe, chance in seizure.lobes.items()})
print(
    f"It is {1e3 * np.linalg.norm(seizure.pos - origin):.0f} mm from the true origin."
)

# %%
# The image
# ---------
# It holds the rhythm's power over that of the frequencies beside it, for each of the first
# seconds.

mean = seizure.image.mean()
plotting.plot_glass_brain(
    bp.to_nifti(mean, forward), threshold=mean.data.max() / 2, colorbar=True
)
plt.show()

# %%
# With the spikes
# ---------------
# The spike scan locates the seizure too, and leaves it out of its foci and maps. Its report
# shows the rhythm over time, its field, the EEG at the onset and the image.

scan = bp.scan_spikes(raw, forward)
print(scan.verdict)
scan.report().save("seizure.html", open_browser=False, overwrite=True)
