"""Kurtosis SAM and other beamformers for MNE-Python."""

from importlib.metadata import version as _version

from ._adaptive.agmn import agmn_rug
from ._adaptive.gsc import gsc
from ._bids.run import run_bids
from ._bounds.dipoles import crlb
from ._bounds.maps import crlb_map
from ._bounds.result import Bounds
from ._compare.compare import compare_beamformers
from ._compare.result import Comparison
from ._coupling.compute import sliding_coherence, sliding_correlation
from ._coupling.result import Coupling
from ._eigenspectrum.compute import time_eigenspectrum
from ._eigenspectrum.result import TimeEigenspectrum
from ._kurtosis.findings import Focus
from ._kurtosis.maps import sam_kurtosis
from ._linear.apply import apply_beamformer
from ._linear.make import make_beamformer
from ._model.nifti import to_nifti
from ._model.prepare import prepare_raw
from ._model.template import make_template_forward
from ._model.virtual import virtual_sensors
from ._nongaussian.beamformers import md_beamformer, pd_beamformer
from ._nongaussian.density import source_density
from ._nongaussian.gaussianity import check_gaussianity
from ._rhythms.change import band_power_change
from ._rhythms.emg import find_emg_onsets
from ._rhythms.live import StreamingMVDR
from ._rhythms.offline import band_power, source_spectra, stft_mvdr
from ._rhythms.sensors import sensor_band_power
from ._scan.result import SpikeScan, read_spike_scan
from ._scan.scan import scan_spikes
from ._simulation.background import make_sensors
from ._simulation.spikes import SpikeSimulation, simulate_spikes
from ._subspace.any_model import GainModel, SourceFit
from ._subspace.fit import fit_dipoles
from ._subspace.music import music, scan_dipole
from ._viz.bounds import plot_bounds
from ._viz.density import plot_source_density
from ._viz.rhythms import plot_rhythms
from ._viz.subspace import plot_signal_spectrum

__version__ = _version("mne-beamplus")

__all__ = [
    "Bounds",
    "Comparison",
    "Coupling",
    "Focus",
    "GainModel",
    "SourceFit",
    "SpikeScan",
    "SpikeSimulation",
    "StreamingMVDR",
    "TimeEigenspectrum",
    "agmn_rug",
    "apply_beamformer",
    "band_power",
    "band_power_change",
    "check_gaussianity",
    "compare_beamformers",
    "crlb",
    "crlb_map",
    "find_emg_onsets",
    "fit_dipoles",
    "gsc",
    "make_beamformer",
    "make_sensors",
    "make_template_forward",
    "md_beamformer",
    "music",
    "pd_beamformer",
    "plot_bounds",
    "plot_rhythms",
    "plot_signal_spectrum",
    "plot_source_density",
    "prepare_raw",
    "read_spike_scan",
    "run_bids",
    "sam_kurtosis",
    "scan_dipole",
    "scan_spikes",
    "sensor_band_power",
    "simulate_spikes",
    "sliding_coherence",
    "sliding_correlation",
    "source_density",
    "source_spectra",
    "stft_mvdr",
    "time_eigenspectrum",
    "to_nifti",
    "virtual_sensors",
]
