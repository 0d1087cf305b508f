"""The streaming MVDR on a recording."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import mne

from .._forward.sources import Estimate, Labels, Sources, make_estimate
from .._inputs.gate import Gate
from .._inputs.orientation import PickOri
from .._inputs.reading.reader import check_raw
from .._inputs.samples import check_output_size
from .._inputs.stream import Stream
from .._inputs.stretches import cut
from .._inputs.whitening.sensors import Rank
from .._linalg.types import Array
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, progress
from .bank import Bands
from .engine import Engine
from .settings import MEMORY, Settings

HOPS_PER_READ = 16


@dataclass(frozen=True)
class Replay:
    """An engine, with a recording to feed it."""

    engine: Engine
    stream: Stream
    sources: Sources
    labels: list  # of the bands or the frequencies

    @classmethod
    def open(
        cls,
        raw: mne.io.BaseRaw,
        forward: mne.Forward,
        noise_cov: mne.Covariance | None,
        rank: Rank = None,
        reduce_rank: bool | str = "auto",
        label: Labels = None,
        n_jobs: int | None = None,
        *,
        kept: bool = True,
        **keywords: Any,
    ) -> Replay:
        """Check everything, and that the whole output fits if it is to be ``kept``."""
        check_raw(raw)
        if unknown := set(keywords) - set(vars(Settings())):
            raise TypeError(
                f"Unknown keyword {min(unknown)!r}. See those of stft_mvdr."
            )
        settings = Settings(**keywords)
        gate = Gate.open(raw, forward, noise_cov, rank, reduce_rank, label, n_jobs)
        bank, bands, output = settings.check(gate)
        labels = bank.freqs.tolist() if bands is None else list(bands)
        n_rows = output.shape[0] * (1 if output.magnitude else output.shape[1])
        if kept and output.kind == "time-series":
            check_output_size(n_rows, raw.n_times)
        elif kept:
            check_output_size(2 * n_rows * len(labels), bank.n_centres(raw.n_times))
        stream = Stream.open(gate, shortest=settings.window, inverted=False)
        model = gate.model(stream.space)
        return cls(
            settings.engine(gate, model, stream.cov), stream, model.sources, labels
        )

    def pieces(self) -> Iterator[Array]:
        """Yield the output in order. Each clean stretch starts with an empty memory."""
        recording, engine, done = self.stream.recording, self.engine, 0
        spans = cut(recording.stretches, HOPS_PER_READ * engine.bank.hop)
        starts = set(recording.stretches[:, 0].tolist())
        for start, stop in progress(spans, len(spans), "MVDR"):
            if start in starts:
                yield engine.end(start - done)
            yield engine.push(
                recording.read(start, stop, mixing=self.stream.space.whitening.matrix)
            )
            done = stop
        yield engine.end(recording.reader.n_times - done)

    def collect(self) -> Array:
        """Return the whole output."""
        n_times, engine, first = self.stream.recording.reader.n_times, self.engine, 0
        out = engine.blank(
            n_times
            if engine.output.kind == "time-series"
            else engine.bank.n_centres(n_times)
        )
        for piece in self.pieces():
            out[..., first : first + piece.shape[-1]] = piece
            first += piece.shape[-1]
        return out

    def wrap(self, data: Array, tmin: float = 0.0) -> Estimate:
        """Make a source estimate of samples or frames."""
        sources, bank = self.sources, self.engine.bank
        step = (
            1 if self.engine.output.kind == "time-series" else bank.hop
        ) / bank.sfreq
        return make_estimate(
            sources.kind, data, sources.vertices, tmin, step, sources.subject
        )

    def by_label(self) -> dict:
        """Return one source estimate for each band or frequency."""
        out = self.collect()
        return {label: self.wrap(out[..., i, :]) for i, label in enumerate(self.labels)}


@fill_doc
def stft_mvdr(
    raw: mne.io.BaseRaw,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    window: float = 1.024,
    overlap: float = 0.75,
    memory: int = MEMORY,
    n_frames: int | None = None,
    fmin: float = 0.0,
    fmax: float | None = 50.0,
    reg: float | str = "auto",
    pick_ori: PickOri = "vector",
    weights: str = "mvdr",
    causal: bool = False,
    rank: Rank = None,
    reduce_rank: bool | str = "auto",
    label: Labels = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Estimate:
    """Compute what :class:`StreamingMVDR` would have given for a recording.

    Parameters
    ----------
    %(raw_mvdr, forward, noise_cov, window_mvdr, overlap_mvdr)s
    %(memory_mvdr, fmin_mvdr, reg_mvdr, pick_ori)s
        Here ``"max-power"`` is that of the whole recording.
    %(weights_mvdr, causal_mvdr, rank, reduce_rank, label)s
    %(n_jobs, verbose)s

    Returns
    -------
    source estimate
        Moments in A·m for every sample; by default a vector estimate.

    See Also
    --------
    band_power, source_spectra : Stop before the way back to the time domain.

    Notes
    -----
    Use it to follow rhythms whose interference changes, or to try the settings of a live
    stream. Each frequency of each frame has its own filter, from the loaded cross-spectrum
    ``C`` of the frames around it and the gain ``L``::

        W = (L'C⁻¹L)⁻¹ L'C⁻¹

    So few frames let a filter cancel its own source. The default loading keeps the gain near
    1, while ``reg=0.01`` separates sources better but loses most of their amplitude. The
    result holds three values for each source and sample, so choose sources with ``label``.

    References
    ----------
    Stabenau M (2016). Using beamforming techniques for EEG source analysis. Bachelor's
    thesis, Kiel University. Chapters 4 and 5.

    Examples
    --------
    %(simulated)s
    >>> stc = bp.stft_mvdr(raw, forward, label=truth.pos)
    >>> stc.data.shape
    (1, 3, 10000)
    """
    settings = Settings(
        window,
        overlap,
        memory,
        fmin,
        fmax,
        reg,
        pick_ori,
        weights,
        causal,
        n_frames=n_frames,
    )
    with mne.use_log_level(verbose):
        replay = Replay.open(
            raw, forward, noise_cov, rank, reduce_rank, label, n_jobs, **vars(settings)
        )
        return replay.wrap(replay.collect())


@fill_doc
def source_spectra(
    raw: mne.io.BaseRaw,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    verbose: Verbose = None,
    **options: Any,
) -> dict[float, Estimate]:
    """Compute the short-time spectra of the sources.

    Parameters
    ----------
    %(raw_mvdr, forward, noise_cov, verbose, options_mvdr)s

    Returns
    -------
    dict
        For each frequency in Hz, a complex source estimate in A·m with one time point
        for each frame. A frame that is not wholly inside clean data is 0.
    """
    with mne.use_log_level(verbose):
        return Replay.open(
            raw, forward, noise_cov, output="spectra", **options
        ).by_label()


@fill_doc
def band_power(
    raw: mne.io.BaseRaw,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    bands: Bands = None,
    pick_ori: PickOri = None,
    verbose: Verbose = None,
    **options: Any,
) -> dict[str, Estimate]:
    """Compute the sources' power in frequency bands, over time.

    Unit-gain filters pass more noise at depth, so compare a source with itself at other
    times, as :func:`band_power_change` does, and not with other sources.

    Parameters
    ----------
    %(raw_mvdr, forward, noise_cov, bands_mvdr, pick_ori)s
        None adds the directions up; ``"vector"`` keeps the power along each axis, for
        arrows.
    %(verbose, options_mvdr)s

    Returns
    -------
    dict
        For each band, a source estimate in (A·m)² with one time point for each frame. A
        frame that is not wholly inside clean data is 0.
    """
    with mne.use_log_level(verbose):
        options |= {"output": "power", "bands": bands, "pick_ori": pick_ori}
        return Replay.open(raw, forward, noise_cov, **options).by_label()
