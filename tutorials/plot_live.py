"""
Live use
========

``StreamingMVDR`` takes samples in any chunks, and gives back what is final. Here a
recording is replayed as an amplifier would deliver it, with a loss of samples on the way.
"""

# %%
# Set up
# ------
# One source is watched. Its 10 Hz rhythm starts after 12 s. The default loading is heavy
# enough to keep its amplitude, at some cost in resolution.

import time

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_beamplus as bp

raw = bp.simulate_spikes(amplitude=1e-12, duration=30, seed=0).raw
forward = bp.make_template_forward(raw.info, spacing=14.0)
i = np.linalg.norm(forward["source_rr"] - [0.0, -0.04, 0.07], axis=1).argmin()
rhythm = 100e-9 * np.sin(2 * np.pi * 10 * raw.times) * (raw.times > 12)
data = raw.get_data() + np.outer(forward["sol"]["data"][:, 3 * i + 2], rhythm)

stream = bp.StreamingMVDR(
    raw.info,
    forward,
    label=mne.Label(forward["src"][0]["vertno"][[i]], hemi="lh"),
    pick_ori=[0, 0, 1],
    output="power",
    bands={"alpha": (8, 13)},
    causal=True,
)
print(stream)

# %%
# The loop
# --------
# Chunks of 10 samples are 40 ms. Most return nothing, as a frame ends only every 256 ms.
# ``skip`` stands in for samples that were lost, so that the times stay right.

pieces, seconds = [], []
for first in range(0, data.shape[1], 10):
    start = time.perf_counter()
    lost = 5000 <= first < 5250
    pieces.append(stream.skip(10) if lost else stream.push(data[:, first : first + 10]))
    seconds.append(time.perf_counter() - start)
power = np.concatenate([*pieces, stream.flush()], axis=-1)[0, 0]
print(f"The slowest chunk took {1e3 * max(seconds):.1f} ms")

# %%
# Frames that touch the gap, or an end, are 0.

figure, ax = plt.subplots(figsize=(8, 3), layout="constrained")
ax.plot(stream.step * np.arange(len(power)), 1e18 * power, label="Estimate")
ax.plot(raw.times, 100**2 / 2 * (raw.times > 12), "k--", lw=1, label="Truth")
ax.axvspan(20, 21, color="0.85", label="Lost samples")
ax.set(xlabel="Time (s)", ylabel="Alpha power ((nA·m)²)")
ax.legend()
plt.show()
