"""
A seed map of envelope correlation
==================================

Which places wax and wane with one hand area? This is the analysis of Fig. 14 in Mohseni
et al. (2014), on simulated EEG.
"""

# %%
# Two beta rhythms with one envelope
# ----------------------------------
# Their phases are independent, so the beamformer does not cancel them.

import mne
import numpy as np
from scipy.signal import hilbert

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
# The map
# -------
# The seed leaks into its neighbours without a lag, so each source keeps only its part that
# is out of phase with the seed. What is left is the other hand area. For all pairs of a few
# regions, use ``envelope_correlation`` of mne-connectivity.

filters = bp.make_beamformer(
    raw.info, forward, mne.compute_raw_covariance(raw), method="wnmv"
)
stc = bp.apply_beamformer(raw, filters)
seed = hilbert(stc.data[right])
seed_map = stc.mean()
for source, course in enumerate(stc.data):
    envelope = abs((hilbert(course) * seed.conj()).imag) / abs(seed)
    seed_map.data[source] = (
        0 if source == right else np.corrcoef(envelope, abs(seed))[0, 1]
    )
bp.plot_map(seed_map, forward)
error = np.linalg.norm(
    forward["source_rr"][seed_map.data.argmax()] - forward["source_rr"][left]
)
print(f"The peak is {1e3 * error:.0f} mm from the left hand area.")
