"""Joint fits of several dipoles to an evoked response."""

from numbers import Integral

import mne
import numpy as np

from .._forward.sources import Labels
from .._inputs.gain_field import Bem, HeadGains
from .._inputs.gate import Gate
from .._inputs.reading.band import oversampling
from .._inputs.samples import Samples
from .._inputs.whitening.sensors import Rank
from .._linalg.threads import serial_blas
from .._linalg.types import Array
from .._utils.checks import check_choice, check_type
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, logger, warn
from .fitter import Fitter
from .search import NEGLIGIBLE

MODELS = ("auto", "mixed", "fixed", "rotating", "moving", "pca")


@fill_doc
def fit_dipoles(
    evoked: mne.Evoked,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    n_dipoles: int | str = "auto",
    model: str = "auto",
    bem: Bem = None,
    segments: mne.Annotations | None = None,
    return_residual: bool = False,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> list[mne.Dipole] | tuple[list[mne.Dipole], mne.Evoked]:
    """Fit several dipoles at once, by least squares over all samples.

    Dipoles are added one by one from a recursive MUSIC scan, and all are then moved
    off the grid together, with their moments projected out.

    Parameters
    ----------
    evoked : mne.Evoked
        The data, cropped to the times of interest. They are not changed.
    forward : mne.Forward
        The forward model. Without ``bem`` it must be a volume with free orientations.
    %(noise_cov)s
        An Evoked's ``nave`` is allowed for. Without one, noise is taken to be white,
        which real background is not; the number of dipoles is then a guess.
    n_dipoles : int | "auto"
        ``"auto"`` adds dipoles, up to eight, while they explain more than noise and
        the misfit of the head model would. It gives at least one, and for
        ``"moving"`` exactly one.
    model : str
        ``"auto"`` or ``"mixed"``
            Each dipole is fixed, unless a second orientation stands out of the noise.
        ``"fixed"``
            One position and orientation each, and a signed amplitude.
        ``"rotating"``
            One position each, and an orientation for every sample.
        ``"moving"``
            A separate fit for every sample.
        ``"pca"``
            One dipole for each principal component. This is a baseline, which fails
            where fields or time courses are not orthogonal.
    %(bem)s
    segments : mne.Annotations | None
        Spans to fit one by one, in the times of ``evoked``, as from
        :meth:`TimeEigenspectrum.segments`. Each dipole then has its span's times.
    return_residual : bool
        Whether to return the residual too.
    %(rank, reduce_rank)s
    %(label)s
        The fits start there, and may leave it.
    %(n_jobs, verbose)s

    Returns
    -------
    dipoles : list of mne.Dipole
        One for each source, strongest first, in the head frame, with an entry for
        each sample, in metres and A·m. ``name`` is ``"fixed"``, ``"rotating"`` or
        ``"moving"``, and only a fixed dipole's amplitude has a sign. ``gof`` is that of
        all dipoles together. ``conf`` holds MNE's 95 % limits, from noise alone, and inf
        for a dipole that cannot be located. :func:`find_peaks` names their regions.
    residual : mne.Evoked
        Only with ``return_residual``: the channels in use, with projectors and the
        average reference applied, less the fit.

    Notes
    -----
    Use it when a few focal sources make the response, also if they are correlated. For the
    whitened data ``X`` and the gains ``A`` of all dipoles, it finds the positions that
    minimise::

        ‖X - A A⁺ X‖²

    Crop ``evoked`` to the response first, since all its samples are fitted. Unlike
    :func:`mne.fit_dipole`, it keeps each position over time, unless ``model="moving"``. Give
    ``n_dipoles`` if you know it, and a ``noise_cov`` of single trials if you do not. The
    search is local, and an extended source is fitted too deep, so look at the residual.

    References
    ----------
    Mosher JC (1993). Localization from near-source quasi-static electromagnetic
    fields. PhD thesis, University of Southern California. Chapters 4 and 5.

    Examples
    --------
    %(simulated)s
    %(averaged)s
    >>> (dipole,) = bp.fit_dipoles(evoked, forward, noise_cov)
    >>> bool(abs(dipole.pos[0] - truth.pos[0]).max() < 0.005)  # within 5 mm
    True
    """
    check_type(evoked, mne.Evoked, "evoked", "an mne.Evoked, such as epochs.average()")
    check_choice(model, MODELS, "model")
    count = check_count(n_dipoles, "n_dipoles")
    spans = _spans(segments, evoked.times, evoked.info["sfreq"])
    with mne.use_log_level(verbose), serial_blas:
        gate = Gate.open(evoked, forward, noise_cov, rank, reduce_rank, label, n_jobs)
        samples = Samples.read(gate, inverted=False)
        space = samples.space
        head = HeadGains.of(gate, gate.everywhere().model(space), bem)
        fitter = Fitter.of(gate, head, oversampling(evoked.info), gate.noise_variance)
        fitter.check_count(count or 1)
        dipoles, fitted = [], np.zeros_like(samples.data)
        for span in spans:
            found, fitted[:, span] = fitter.fit(
                samples.data[:, span],
                evoked.times[span],
                count,
                "mixed" if model == "auto" else model,
            )
            dipoles += found
        logger.info(
            f"Fitted {len(dipoles)} dipole(s): {', '.join(d.name for d in dipoles)}"
        )
        guessed = noise_cov is None and count is None and model != "moving"
        left = samples.data - fitted
        noisy = np.sum(left**2) > NEGLIGIBLE * np.sum(samples.data**2)
        if (
            guessed
            and noisy
            and segments is None
            and model != "pca"
            and fitter.leaves_colour(left)
        ):
            warn(
                "What the dipoles leave is not white noise, so their number may be wrong. "
                "Pass noise_cov, or set n_dipoles."
            )
        if not return_residual:
            return dipoles
        residual = evoked.copy().pick(list(space.channels.names))
        residual.data = space.whitening.projector @ residual.data - space.unwhiten(
            fitted
        )
        return dipoles, residual


def check_count(count: int | str, name: str) -> int | None:
    """Return a number of sources, or None for "auto"."""
    if isinstance(count, str) and count == "auto":
        return None
    if not isinstance(count, Integral) or int(count) < 1:
        raise ValueError(f"{name} must be 'auto' or a positive integer; got {count!r}.")
    return int(count)


def _spans(segments: mne.Annotations | None, times: Array, sfreq: float) -> list[slice]:
    if segments is None:
        return [slice(None)]
    check_type(segments, mne.Annotations, "segments", "an mne.Annotations")
    edges = np.c_[segments.onset, segments.onset + segments.duration]
    edges = np.round((edges - times[0]) * sfreq).astype(int).clip(0, len(times))
    if (edges[:, 1] <= edges[:, 0]).any() or (edges[1:, 0] < edges[:-1, 1]).any():
        raise ValueError(
            f"The segments must not overlap, and each needs a sample between "
            f"{times[0]:g} and {times[-1]:g} s."
        )
    return [slice(start, stop) for start, stop in edges]
