"""Kurtosis SAM and other beamformers for MNE-Python."""

from importlib.metadata import version as _version

from ._kurtosis.findings import Focus
from ._kurtosis.maps import sam_kurtosis
from ._model.nifti import to_nifti
from ._model.prepare import prepare_raw
from ._model.template import make_template_forward
from ._scan.result import SpikeScan, read_spike_scan
from ._scan.scan import scan_spikes
from ._simulation.spikes import SpikeSimulation, simulate_spikes

__version__ = _version("mne-beamplus")

__all__ = [
    "Focus",
    "SpikeScan",
    "SpikeSimulation",
    "make_template_forward",
    "prepare_raw",
    "read_spike_scan",
    "sam_kurtosis",
    "scan_spikes",
    "simulate_spikes",
    "to_nifti",
]
