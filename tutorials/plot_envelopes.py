"""
From filters to envelope correlation
====================================

Which places wax and wane with one hand area? This is the analysis of Fig. 14 in Mohseni
et al. (2014), on simulated EEG.
"""

# %%
# Two beta rhythms with one envelope
# ----------------------------------
# Their phases are independent, so the beamformer does not cancel them.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_beamplus as bp

rest = bp.simulate_spikes(rate=0, duration=60, seed=0).raw
forward = bp.make_template_forward(rest.info, spacing=12)
left, right = (
    np.linalg.norm(forward["source_rr"] - [x, 0.01, 0.09], axis=1).argmin()
    for x in (-0.04, 0.04)
)
noise = np.random.default_rng(0).standard_normal((2, rest.n_times))
rhythms = mne.filter.filter_data(noise, rest.info["sfreq"], 16, 26, verbose=False)
rhythms *= 60e-9 / rhythms.std() * (1 + np.sin(2 * np.pi * 0.2 * rest.times))
fields = forward["sol"]["data"][:, [3 * left + 2, 3 * right + 2]]
raw = mne.io.RawArray(rest.get_data() + fields @ rhythms, rest.info).filter(13, 30)

# %%
# A seed map
# ----------
# The filters keep the phase of an analytic signal. The seed leaks into its neighbours without
# a lag, so each source keeps only its part that is out of phase with the seed. What is left
# is the other hand area.


def envelope_correlation(seed, other):
    envelope = abs((other * seed.conj()).imag) / abs(seed)
    return 0 if np.array_equal(seed, other) else np.corrcoef(envelope, abs(seed))[0, 1]


data_cov = mne.compute_raw_covariance(raw)
filters = bp.make_beamformer(raw.info, forward, data_cov, method="wnmv")
analytic = raw.copy().apply_hilbert()
stc = bp.apply_beamformer(analytic, filters)
seed_map = abs(stc).mean()
seed_map.data[:, 0] = [envelope_correlation(stc.data[right], row) for row in stc.data]
bp.plot_map(seed_map, forward)
bp.find_peaks(seed_map, forward, n=3).round(2)

# %%
# All pairs of a few places
# -------------------------
# Virtual sensors need only their own rows of the filters. For trials they are ``Epochs``,
# which ``envelope_correlation`` of mne-connectivity takes as they are.

places = {
    "left hand": forward["source_rr"][left],
    "right hand": forward["source_rr"][right],
    "frontal": (0, 0.07, 0.06),
    "occipital": (0, -0.06, 0.05),
}
courses = bp.virtual_sensors(analytic, forward, places, filters=filters).get_data()
pairs = [[envelope_correlation(one, other) for other in courses] for one in courses]
figure, ax = plt.subplots(figsize=(5.5, 3.5), layout="constrained")
figure.colorbar(ax.imshow(pairs, vmin=0), label="Envelope correlation")
ax.set_xticks(range(len(places)), places, rotation=30)
ax.set_yticks(range(len(places)), places)
plt.show()
