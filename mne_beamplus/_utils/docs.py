"""The descriptions of parameters that several functions share."""

import re
from textwrap import indent
from typing import TypeVar

Documented = TypeVar("Documented")

# A line in square brackets names the entry below it.
_ENTRIES = """
[noise_cov]
noise_cov : mne.Covariance | None
    The covariance of the noise in one trial. None means white noise for one sensor
    type, and MNE's ad hoc noise levels for several.
[label]
label : mne.Label | str | array-like, shape (n, 3) | mne.Dipole | DataFrame | list | None
    Scan only these sources. A string names a part of a volume source space. Positions (metres,
    head frame), dipoles and a table from :func:`find_peaks` select their nearest sources.
[region]
region : array-like, shape (n, 3) | mne.Dipole | mne.Label | str | list | None
    The sources that make up the Gram matrix: those in labels, or nearest to positions
    in metres in the head frame. None is all. A small region widens the pass-band.
[n_jobs]
n_jobs : int | None
    The number of threads. None uses the available cores, up to 16.
[verbose]
verbose : bool | str | int | None
    MNE's log level. Progress bars show at "info".
[reg]
reg : float
    The diagonal loading, as a share of the mean variance of the whitened channels.
    Larger values are more robust to errors of the head model, and blur more.
[rank]
rank : dict | "info" | "full" | None
    The number of dimensions to keep, such as ``{"meg": 70}``. ``"info"`` takes it from
    the header, ``"full"`` keeps all, and None uses the data and the header together.
[reduce_rank]
reduce_rank : "auto" | bool
    ``"auto"`` drops each source's silent directions and, for MEG alone, the nearly
    silent radial one (but not in kurtosis maps). True always drops the weakest,
    and False none.
[forward]
forward : mne.Forward
    The forward model, of any source space and orientation.
[info_cov]
info : mne.Info | None
    The header, if ``inst`` is a Covariance or a CSD.
[inst_subspace]
inst : mne.Evoked | mne.Epochs | mne.io.Raw | mne.Covariance | CrossSpectralDensity
    The data, cropped to the times of interest. They are not changed. A Raw is
    streamed, and loses its mean and BAD spans; Epochs are pooled. A CSD gives its real
    part, as a mean over its frequencies.
[n_signal]
n_signal : int | "auto"
    The size of the signal subspace: one for each fixed dipole, two or three for
    a rotating one. ``"auto"`` counts the eigenvalues that stand out of the rest,
    up to half the rank; :func:`plot_signal_spectrum` shows them.
[model_music]
model : "fixed" | "rotating"
    Whether one orientation must lie in the subspace, or all audible ones.
[bem]
bem : mne.bem.ConductorModel | path-like | None
    The BEM or sphere that the forward model was made with, for exact gains between
    the sources. None interpolates them.
[noise_cov_bounds]
noise_cov : mne.Covariance
    The noise of one trial, of any colour across sensors. MEG and EEG are fused.
[info_bounds]
info : mne.Info | None
    A header whose channels, bads and projectors apply. None uses the forward
    model's channels. EEG always has the average reference.
[pick_ori]
pick_ori : str | array-like, shape (3,) or (n_sources, 3) | None
    ``"max-power"`` is the orientation of highest output over noise, signed
    along the normal (in a volume, upward). ``"normal"``, or an array of
    head-frame orientations, also give one signed output. ``"vector"`` is one
    filter with outputs along head x, y and z; ``"three-scalar"`` is three
    separate filters; None is the magnitude of ``"vector"``.
[nulls]
nulls : array-like, shape (n, 3) | mne.Dipole | mne.Label | list | None
    What every filter must ignore: all orientations at positions (metres, head
    frame), dipoles, or 99.9 % of the field of a region. A source's direction
    gives 0 if the nulls leave less than 0.1 % of its field's power.
[constraints]
constraints : tuple | None
    ``(sources, responses)``: the output that every filter must give for each
    source. These are dipoles of unit moment, or fields of shape
    (n, n_channels) in the order of ``info``. For scalar ``"mv"``, ``"hoc"`` and
    ``"quiescent"`` filters.
[inst_pd]
inst : mne.io.Raw | mne.Epochs | mne.Evoked
    The data, taken to have zero mean. They are not changed. Each clean stretch of
    a Raw loses its mean; for a map it is streamed.
[output_pd]
output : str
    ``"power"``
        The density's second moment, over the power of projected noise. The kernel
        widens it: on Gaussian data it is ``1 + bandwidth²`` times the power of LCMV
        with unit noise gain. Without ``noise_cov`` it is in squared sensor units.
    ``"kurtosis"``
        The density's excess kurtosis, which the kernel shrinks toward 0.
    ``"time-series"``
        The posterior mean of each sample, in A·m. BAD spans give 0.
[bandwidth_pd]
bandwidth : float | "auto"
    The factor on the kernel's standard deviation. ``"auto"`` is the least at which
    ``max(100, 4 √n)`` of the n centres, or half of them, carry each estimate.
[reg_pd]
reg : float | "auto"
    The diagonal loading, as a share of the mean variance of the whitened channels.
    ``"auto"`` is 0.05. But for a time series of data that a kernel density predicts better
    than a Gaussian does, it is 0.001, and an automatic bandwidth is narrow.
[kernel_pd]
kernel : "covariance" | "subspace" | "identity"
    The kernel's shape: the loaded data covariance; the same with one mean variance
    inside the signal subspace and one outside; or one mean variance throughout.
[data_cov_pd]
data_cov : mne.Covariance | None
    The covariance that sets the kernel, the orientations and the noise gain. None is the
    data's own. Two conditions that share it and a ``bandwidth`` can be compared.
[max_centres_pd]
max_centres : int
    The most samples that carry a kernel in a time series. Longer data use so many
    from all over, which adds noise of about ``1 / √m`` of each output, where m is
    the effective number that the log gives. Maps use all samples.
[n_signal_pd]
n_signal : int | "auto"
    The size of the signal subspace of the ``"subspace"`` kernel. ``"auto"`` counts the
    eigenvalues that stand out of the rest.
[pick_ori_pd]
pick_ori : "max-power" | "normal" | array-like, shape (3,) or (n_sources, 3)
    Each source's orientation: that of highest output over noise, the cortical normal,
    or given directions in the head frame.
[pos]
pos : array-like, shape (3,)
    The position in metres in the head frame. In a volume the gain is interpolated;
    else it is the nearest source's.
[window_mvdr]
window : float
    The length of a frame in seconds.
[overlap_mvdr]
overlap : float
    The share of a frame that the next one repeats, from 0.5.
[memory_mvdr]
memory : int
    The released spelling of ``n_frames``.
n_frames : int | None
    The number of frames in each cross-spectrum. None takes ``memory``.
[fmin_mvdr]
fmin, fmax : float
    The frequencies that are kept, in Hz: from ``fmin`` to below ``fmax``. An ``fmax``
    of None keeps all. An ``fmin`` of ``1.5 / window`` removes offsets.
[reg_mvdr]
reg : float | "auto"
    Diagonal loading, as a share of the mean diagonal of each cross-spectrum. ``"auto"``
    follows the background at each frequency, which keeps the gain near 1. A small number
    rejects more, but cancels most of the source in real data.
[weights_mvdr]
weights : "mvdr" | "quiescent"
    Quiescent weights do not adapt, and hardly separate sources.
[causal_mvdr]
causal : bool
    Whether to filter the newest frame, and not the one in the middle of the memory.
    This halves the default latency.
[bands_mvdr]
bands : dict | None
    The bands of power, as each name's ``(low, high)`` in Hz. None is delta (1-4),
    theta (4-8), alpha (8-13) and beta (13-30).
[fmax_mvdr]
fmax : float | None
    The frequencies below this are kept, in Hz. None keeps all.
[raw_mvdr]
raw : mne.io.Raw
    The recording. It is streamed, and not changed. BAD spans and flat padding give
    0, and no filter reaches across them or across a join.
[options_mvdr]
**options : dict
    The settings of the filter:
    ``window`` (seconds in a frame), ``overlap`` (of frames), ``n_frames`` (in a
    cross-spectrum), ``reg`` (loading), ``weights``, ``causal``, ``pick_ori``, ``rank``,
    ``reduce_rank``, ``label`` and ``n_jobs``.
[simulated]
>>> import mne
>>> import mne_beamplus as bp
>>> mne.set_log_level("warning")
>>> truth = bp.simulate_spikes(pos=[[-0.05, 0.02, 0.04]], duration=40, rate=20, seed=0)
>>> raw = truth.raw  # EEG with spikes in the left temporal lobe
>>> forward = bp.make_template_forward(raw.info, spacing=12)
[averaged]
>>> raw = raw.set_annotations(mne.Annotations(truth.times[0], 0, "event"))
>>> epochs = mne.Epochs(raw, tmin=-0.5, tmax=0.05, baseline=(None, -0.1))
>>> noise_cov = mne.compute_covariance(epochs, tmax=-0.1)
>>> evoked = epochs.average().crop(-0.05)
[peak]
>>> bp.find_peaks(stc, forward).region[0].split(",")[0]
'left temporal lobe'
[helmet]
>>> import mne
>>> import mne_beamplus as bp
>>> mne.set_log_level("warning")
>>> info = bp.make_sensors("ctf275")
>>> forward = bp.make_template_forward(info, spacing=12)
>>> noise_cov = mne.make_ad_hoc_cov(info)
[band]
band : tuple of float | "auto" | None
    The pass band ``(low, high)`` in Hz, filtered as by ``raw.filter``; mains
    hum inside it is removed. ``"auto"`` is 20-70 Hz, cut to what the recording
    holds. None leaves the data unfiltered and undecimated.
"""
_PARTS = re.split(r"^\[(\w+)\]\n", _ENTRIES, flags=re.MULTILINE)
SHARED = dict(zip(_PARTS[1::2], _PARTS[2::2], strict=True))


def fill_doc(item: Documented) -> Documented:
    """Replace each line ``%(name, ...)s`` of a docstring with the shared descriptions."""
    item.__doc__ = re.sub(
        r"^( *)%\(([\w, ]+)\)s\n",
        lambda line: indent("".join(SHARED[n] for n in line[2].split(", ")), line[1]),
        item.__doc__ or "",  # there is none under python -OO
        flags=re.MULTILINE,
    )
    return item
