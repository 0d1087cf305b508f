"""Find spike foci in a recording. The method's steps are in stages.py."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from os import PathLike

import mne

from .._anatomy.lesion import Lesion, LesionLike
from .._anatomy.subject import in_subject
from .._forward.sources import Labels, Sources
from .._inputs.gate import Gate
from .._inputs.reading.band import BandLike
from .._inputs.reading.fingerprint import fingerprint
from .._inputs.reading.reader import check_raw
from .._inputs.whitening.sensors import Rank
from .._linalg.threads import serial_blas
from .._utils.checks import check_positive, check_type
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, logger, noting_warnings
from .files.marks import EventsLike, read_marks
from .gather import ScanSettings, gather
from .kurtosis.maps import MAPS, compute_maps, open_stream, sam_weights
from .results.findings import Findings
from .results.spike_scan import SpikeScan
from .results.verdict import review_of
from .review import findings_of_marks
from .seizures.in_scan import marks_within, spans_to_skip
from .seizures.locate import locate_all
from .seizures.notes import seizure_marks
from .stages import Stages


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
    events: EventsLike | None = None,
    find_more: bool = False,
    seizures: EventsLike | None = "auto",
    seizure_span: tuple[float, float] | None = None,
    seizure_band: tuple[float, float] | None = None,
    lesion: LesionLike | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    subjects_dir: str | PathLike[str] | None = None,
    reg: float = 0.05,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> SpikeScan:
    """Find where and when a recording has epileptic spikes.

    Discharges of 20 to 200 ms are sought wherever one source stands out of the background.
    Like events form a focus, which gets a dipole and a grade. The kurtosis maps stand beside
    the foci as a second opinion. The grade is a program's opinion, so read the report.

    Parameters
    ----------
    raw : mne.io.Raw
        MEG, EEG or both; ECG and EOG channels help to flag artefacts. It is
        streamed, and not changed.
    forward : mne.Forward
        The forward model. With a volume source space and free orientations, each focus
        is refined between the grid points. Otherwise it is the best grid point.
    %(noise_cov)s
    window : float
        The window of the ``"sum"`` and ``"max"`` maps, in seconds.
    band : tuple of float | "auto" | None
        ``"auto"`` seeks discharges of every width, and makes the maps in 20-70 Hz, cut to
        what the recording holds. ``(low, high)`` in Hz confines both to that band. None
        leaves the data unfiltered and undecimated.
    n_foci : int
        The most foci to return, besides those with accepted marks.
    threshold : float
        The least height of a mark, of either sign, in standard deviations of the
        background in the seconds around it, through the focus's own filter.
    events : array-like | mne.Annotations | mne.io.Raw | str | list of str | path-like | None
        Your own marks, which replace detection: seconds from the first sample, annotations
        or a Raw that holds them, the descriptions of annotations in ``raw``, or a file. A
        table needs a column ``onset``, in seconds or as clock times. Its rows whose ``status``
        is ``rejected`` do not count, and a focus whose marks are mostly ``accepted`` is likely.
        The marks are moved onto their peaks, whatever their height. Those named ``focus_1``,
        ``focus_2``, ... keep their groups, and others are sorted into foci. A focus that you
        have left as it was keeps its grade and its numbers. Marks that cannot be used are named
        in a warning and in the report.
    find_more : bool
        Whether to search the recording for more events like your marks. They join your foci
        as proposals, which ``Focus.proposed`` tells apart.
    seizures : "auto" | array-like | mne.Annotations | str | list of str | path-like | None
        The seizures to locate, and to leave out of the maps and the sporadic foci, as in
        :func:`locate_seizures`. ``"auto"`` takes those that the recording's annotations name,
        and None ignores them all. Seizures without a mark are not sought.
    seizure_span, seizure_band : tuple of float | None
        The seconds after each seizure's mark, and the Hz, that are imaged in place of the
        automatic ones. They are ``span`` and ``band`` of :func:`locate_seizures`.
    lesion : path-like | nibabel.Nifti1Image | None
        A mask in the coordinates of the MRI, or in MNI space for the template. The pictures
        outline it, and ``lesion_mm`` in the tables is the distance to it.
    tmin, tmax : float | None
        Scan only these seconds. Times in the result still count from the
        recording's first sample.
    subjects_dir : path-like | None
        The folder of FreeSurfer's subjects, whose parcellation names the foci of a person's
        own head. None is MNE's ``SUBJECTS_DIR``. The template needs none.
    %(reg, rank, reduce_rank, label, n_jobs)s
    %(verbose)s

    Returns
    -------
    SpikeScan
        The maps, foci, seizures, marks and virtual sensors.

    Notes
    -----
    Give it at least two minutes of data. Instants at which one dipole stands out of the
    background are grouped by their field ``p``. Each group's matched filter runs over the
    sensors ``x`` at four wavelet scales ``s``, with the background's covariance ``C``::

        y(t) = Σ a_s p' C_s⁻¹ x_s(t)

    Its peaks above ``threshold`` are the marks. Their mean gets a dipole, and a logistic
    regression on its shape, field and timing gives the grade.

    The grades were fitted to few patients. Normal variants can be graded likely, and true
    discharges uncertain, so review the marks. A scan in which nothing is likely does not rule
    out epilepsy. ``Focus.radius`` includes the error of the head model, and ``Focus.error``
    does not.

    References
    ----------
    Neugebauer F (2016). Beamformer inverse analysis in presurgical epilepsy
    diagnosis. Master's thesis, University of Münster.

    Examples
    --------
    %(simulated)s
    >>> scan = bp.scan_spikes(raw, forward)
    >>> scan.foci[0].grade, scan.foci[0].region.split(",")[0]
    ('likely', 'left temporal lobe')
    >>> report = scan.report()  # report.save("report.html") writes it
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
    if find_more and events is None:
        raise ValueError(
            "find_more seeks events like your own marks. Give those as events (--events)."
        )
    with mne.use_log_level(verbose), serial_blas, noting_warnings():
        given = None if events is None else read_marks(events, raw)
        marks, passed_over = seizure_marks(seizures, raw, seizure_span, seizure_band)
        gate = Gate.open(raw, forward, noise_cov, rank, reduce_rank, label, n_jobs)
        gate = replace(gate, sources=in_subject(gate.sources, subjects_dir, gate.info))
        mask = None
        if lesion is not None:
            head = in_subject(Sources.from_forward(forward), subjects_dir, gate.info)
            mask = Lesion.read(lesion, head)
        settings = ScanSettings(
            window,
            band,
            n_foci,
            threshold,
            given,
            marks,
            passed_over,
            tmin,
            tmax,
            subjects_dir,
            reg,
            find_more,
            mask,
            fingerprint(gate.reader),
        )
        findings = _run_stages(gate, settings)
        if findings.provenance.given:
            logger.info(review_of(findings.provenance.given))
        scan = SpikeScan(findings)
        logger.info(scan.verdict)
    return scan


def _run_stages(gate: Gate, settings: ScanSettings) -> Findings:
    """Locate the seizures, make the maps, and find the foci in the time between."""
    given = settings.given
    span = gate.reader.span(settings.tmin, settings.tmax)
    noted = marks_within(settings.seizures, span / gate.reader.sfreq)
    seizures = locate_all(gate, noted, settings.subjects_dir)
    skipped = spans_to_skip(seizures, given, gate.reader, span)

    stream, model = open_stream(gate, skipped=skipped, **settings.reading)
    weights = sam_weights(stream, model, settings.reg)
    maps = compute_maps(stream, model.sources, weights, MAPS, settings.window)

    band = None if isinstance(settings.band, str) else stream.recording.band.limits
    stages = Stages(
        gate, stream, model, band, seek=given is None or bool(given.is_named.any())
    )
    if given is None:
        foci = stages.detect(settings.threshold)
    else:
        foci, given = findings_of_marks(
            stages,
            given,
            stream.span,
            settings.n_foci,
            settings.threshold,
            find_more=settings.find_more,
        )
    return gather(foci, seizures, stream, stages, weights, maps, settings, given)
