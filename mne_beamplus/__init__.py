"""Kurtosis SAM and other beamformers for MNE-Python."""

from importlib.metadata import version as _version

from ._adaptive.agmn import agmn_rug
from ._adaptive.gsc import gsc
from ._compare.compare import compare_beamformers
from ._compare.result import Comparison
from ._kurtosis.findings import Focus
from ._kurtosis.maps import sam_kurtosis
from ._linear.apply import apply_beamformer
from ._linear.make import make_beamformer
from ._model.nifti import to_nifti
from ._model.prepare import prepare_raw
from ._model.template import make_template_forward
from ._scan.result import SpikeScan, read_spike_scan
from ._scan.scan import scan_spikes
from ._simulation.spikes import SpikeSimulation, simulate_spikes

__version__ = _version("mne-beamplus")

__all__ = [
    "Comparison",
    "Focus",
    "SpikeScan",
    "SpikeSimulation",
    "agmn_rug",
    "apply_beamformer",
    "compare_beamformers",
    "gsc",
    "make_beamformer",
    "make_template_forward",
    "prepare_raw",
    "read_spike_scan",
    "sam_kurtosis",
    "scan_spikes",
    "simulate_spikes",
    "to_nifti",
]
