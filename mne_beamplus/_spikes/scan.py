"""Find spike foci in a recording."""

from numbers import Integral

import mne

from .._forward.sources import Labels
from .._inputs.band import BandLike
from .._inputs.gate import Gate
from .._inputs.reader import Reader, check_raw
from .._inputs.whitening import Rank
from .._linalg.threads import serial_blas
from .._utils.checks import check_memory, check_positive, check_type
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, logger, noting_warnings
from .foci import find_foci
from .maps import SourceStream
from .result import SpikeScan


@fill_doc
def scan_spikes(
    raw: mne.io.BaseRaw,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    window: float = 2.0,
    band: BandLike = "auto",
    n_foci: int = 10,
    threshold: float = 6.0,
    tmin: float | None = None,
    tmax: float | None = None,
    reg: float = 0.05,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> SpikeScan:
    """Find where and when a recording has epileptic spikes.

    The peaks of the kurtosis maps give virtual sensors, and these give events. A
    dipole fitted to each peak's events replaces its position. Peaks that share
    events are merged, and dipolar, repeating events rank above artefacts. Most
    recordings give some foci, with or without epilepsy: read the report.

    Parameters
    ----------
    raw : mne.io.Raw
        MEG, EEG or both; ECG and EOG channels help to flag artefacts. It is
        streamed, and not changed.
    forward : mne.Forward
        The forward model. Foci leave the grid only in a volume with free
        orientations.
    %(noise_cov)s
    window : float
        The window of the ``"sum"`` and ``"max"`` maps, in seconds.
    %(band)s
    n_foci : int
        The most foci to return.
    threshold : float
        The least height of a mark, of either sign, in standard deviations of the
        virtual sensor's background.
    tmin, tmax : float | None
        Scan only these seconds. Times in the result still count from the
        recording's first sample.
    %(reg, rank, reduce_rank, label, n_jobs)s
    %(verbose)s

    Returns
    -------
    SpikeScan
        The maps, foci, marks and virtual sensors.

    References
    ----------
    Neugebauer F (2016). Beamformer inverse analysis in presurgical epilepsy
    diagnosis. Master's thesis, University of Münster.
    """
    check_raw(raw)
    check_type(n_foci, Integral, "n_foci", "an integer")
    for name, value in {
        "window": window,
        "n_foci": n_foci,
        "threshold": threshold,
    }.items():
        check_positive(value, name)
    check_positive(reg, "reg", or_zero=True)
    ((start, stop),) = Reader(raw).span(tmin, tmax)
    check_memory(
        8.0 * n_foci * (stop - start),
        f"{n_foci} virtual sensors of {stop - start:,} samples",
        "Ask for fewer foci, or scan a part with tmin and tmax.",
    )
    with mne.use_log_level(verbose), serial_blas, noting_warnings():
        gate = Gate.open(raw, forward, noise_cov, rank, reduce_rank, label, n_jobs)
        stream = SourceStream.through(
            gate, band=band, shortest=window, tmin=tmin, tmax=tmax
        )
        scan = SpikeScan(
            find_foci(
                stream,
                forward,
                window=window,
                n_foci=n_foci,
                threshold=threshold,
                reg=reg,
            )
        )
        logger.info(f"Found {len(scan.foci)} foci")
    return scan
