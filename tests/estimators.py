"""The estimators that the contract test runs. A new estimator adds an entry here.

Each is a function ``(scene, **keywords) -> map`` whose peak is the scene's source.
"""

import mne_beamplus as bp


def sam_kurtosis(scene, **keywords):
    return bp.sam_kurtosis(scene.raw, scene.forward, scene.noise_cov, **keywords)


def sam_sum(scene, **keywords):
    return sam_kurtosis(scene, metric="sum", **keywords)


def scan_spikes(scene, **keywords):
    return bp.scan_spikes(scene.raw, scene.forward, scene.noise_cov, **keywords).maps[
        "g2"
    ]


# Those that read a continuous recording themselves.
STREAMING = [sam_kurtosis, sam_sum, scan_spikes]
ALL = [*STREAMING]
