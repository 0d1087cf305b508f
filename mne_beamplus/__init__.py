"""Kurtosis SAM and other beamformers for MNE-Python."""

from importlib.metadata import version as _version

from ._adaptive.agmn import agmn_rug
from ._adaptive.gsc import gsc
from ._bounds.dipoles import crlb
from ._bounds.maps import crlb_map
from ._bounds.result import Bounds
from ._compare.compare import compare_beamformers
from ._compare.result import Comparison
from ._eigenspectrum.compute import time_eigenspectrum
from ._eigenspectrum.result import TimeEigenspectrum
from ._kurtosis.findings import Focus
from ._kurtosis.maps import sam_kurtosis
from ._linear.apply import apply_beamformer
from ._linear.make import make_beamformer
from ._model.nifti import to_nifti
from ._model.prepare import prepare_raw
from ._model.template import make_template_forward
from ._scan.result import SpikeScan, read_spike_scan
from ._scan.scan import scan_spikes
from ._simulation.background import make_sensors
from ._simulation.spikes import SpikeSimulation, simulate_spikes
from ._subspace.any_model import GainModel, SourceFit
from ._subspace.fit import fit_dipoles
from ._subspace.music import music, scan_dipole
from ._viz.bounds import plot_bounds
from ._viz.subspace import plot_signal_spectrum

__version__ = _version("mne-beamplus")

__all__ = [
    "Bounds",
    "Comparison",
    "Focus",
    "GainModel",
    "SourceFit",
    "SpikeScan",
    "SpikeSimulation",
    "TimeEigenspectrum",
    "agmn_rug",
    "apply_beamformer",
    "compare_beamformers",
    "crlb",
    "crlb_map",
    "fit_dipoles",
    "gsc",
    "make_beamformer",
    "make_sensors",
    "make_template_forward",
    "music",
    "plot_bounds",
    "plot_signal_spectrum",
    "prepare_raw",
    "read_spike_scan",
    "sam_kurtosis",
    "scan_dipole",
    "scan_spikes",
    "simulate_spikes",
    "time_eigenspectrum",
    "to_nifti",
]
