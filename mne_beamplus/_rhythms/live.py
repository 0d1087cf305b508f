"""The MVDR beamformer for samples as an amplifier delivers them."""

from __future__ import annotations

from numbers import Integral

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._forward.sources import Labels
from .._inputs.gate import Gate
from .._inputs.orientation import PickOri
from .._inputs.samples import check_output_size
from .._inputs.stretches import refuse_non_finite
from .._inputs.whitening.sensors import Rank
from .._linalg.covariance import fewest_after_cleaning, numerical_rank
from .._linalg.types import Array
from .._utils.checks import check_type
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, warn
from .bank import Bands
from .settings import MEMORY, Settings


@fill_doc
class StreamingMVDR:
    """A beamformer that adapts at each frequency, for live data.

    Each frame's spectrum is filtered by the MVDR weights of the last few frames. By
    default they reject only what stands well above the background at that frequency, since
    so few frames cannot tell the rest from the source.

    Parameters
    ----------
    info : mne.Info
        The header of the samples to come.
    %(forward, noise_cov, window_mvdr, overlap_mvdr, memory_mvdr)s
    %(fmin_mvdr, reg_mvdr, pick_ori)s
        A forward model with fixed orientations gives one output for each source.
        ``"max-power"`` needs ``data_cov``.
    %(weights_mvdr, causal_mvdr)s
    output : str
        ``"time-series"``
            Moments in A·m, with as many samples out as in.
        ``"spectra"``
            Complex A·m, with an axis for ``freqs`` before that of the frames. A
            sinusoid gives half its amplitude.
        ``"power"``
            Mean squares in (A·m)², with an axis for the bands before that of the frames.

        Frame j is centred on the time ``j * step``, and is 0 unless all of it is data.
    %(bands_mvdr)s
    data_cov : mne.Covariance | None
        A covariance of earlier data, from which flat channels and the rank are found.
        Give it, or ``rank``, if ICA or interpolation lower the rank.
    %(rank, reduce_rank, label, n_jobs, verbose)s

    See Also
    --------
    stft_mvdr : The same for a recording.

    References
    ----------
    Stabenau M (2016). Using beamforming techniques for EEG source analysis. Bachelor's
    thesis, Kiel University. Chapters 4 and 5.
    """

    def __init__(
        self,
        info: mne.Info,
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
        output: str = "time-series",
        bands: Bands = None,
        data_cov: mne.Covariance | None = None,
        rank: Rank = None,
        reduce_rank: bool | str = "auto",
        label: Labels = None,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        check_type(info, mne.Info, "info", "an mne.Info, such as raw.info")
        check_type(data_cov, mne.Covariance | None, "data_cov", "an mne.Covariance")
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
            output,
            bands,
            n_frames,
        )
        with mne.use_log_level(verbose):
            gate = Gate.open(
                data_cov, forward, noise_cov, rank, reduce_rank, label, n_jobs, info
            )
            settings.check(gate)
            model, cov = gate.from_covariance(inverted=False)
            self._engine = settings.engine(gate, model, cov)
        self._names, self._n_channels = model.channels.names, info["nchan"]
        self._picks = model.channels.index_in(info["ch_names"])
        self._whitener, self._vertices = model.whitening.matrix, model.sources.vertices
        self._n_pushed = 0
        # The first samples, kept until they are enough to show the rank.
        self._probe: list[Array] | None = (
            [] if data_cov is None and weights == "mvdr" else None
        )

    def __repr__(self) -> str:
        output = self._engine.output
        told = f"{output.shape[0]} sources, {output.kind}, latency {self.latency:g} s"
        return f"<StreamingMVDR | {told}>"

    @property
    def latency(self) -> float:
        """The longest that a sample waits for its output, in seconds, without computing."""
        return (
            self._engine.bank.length / self._engine.bank.sfreq
            + self._engine.ahead * self.step
        )

    @property
    def step(self) -> float:
        """The time from one frame to the next, in seconds."""
        return self._engine.bank.hop / self._engine.bank.sfreq

    @property
    def freqs(self) -> Array:
        """The frequencies that are filtered, in Hz."""
        return self._engine.bank.freqs

    @property
    def vertices(self) -> list[Array]:
        """The sources, as in a source estimate."""
        return [vertices.copy() for vertices in self._vertices]

    def push(self, samples: ArrayLike) -> Array:
        """Take the next samples. A chunk that is refused leaves the stream as it was.

        Parameters
        ----------
        samples : array-like, shape (n_channels, n)
            All channels of ``info``, in its order and in SI units. Any ``n`` will do.

        Returns
        -------
        ndarray, shape (n_sources, n_out) or (n_sources, 3, n_out)
            What is now final, which may be nothing. See ``output`` for other shapes.
        """
        data = np.asarray(samples)
        if data.shape[:-1] != (self._n_channels,) or data.dtype.kind not in "fiu":
            raise ValueError(
                f"samples must be real numbers of shape ({self._n_channels}, n), with a row "
                f"for each channel of info; got {data.dtype} of shape {data.shape}."
            )
        data, sfreq = data[self._picks], self._engine.bank.sfreq
        remedy = "The chunk was not used: call skip for its samples, or push others."
        refuse_non_finite(data, self._names, self._n_pushed / sfreq, sfreq, remedy)
        if data.shape[1] > 10 * sfreq:
            check_output_size(
                2 * int(np.prod(self._engine.output.shape)), data.shape[1]
            )
        white = self._whitener @ data
        self._watch_rank(white)
        self._n_pushed += data.shape[1]
        return self._engine.push(white)

    def skip(self, n_samples: int = 0) -> Array:
        """Go past lost or bad samples. No filter uses data from both sides of them.

        Parameters
        ----------
        n_samples : int
            Their number; 0 marks a join.

        Returns
        -------
        ndarray
            All that was held back, then zeros for the gap.
        """
        if not isinstance(n_samples, Integral) or n_samples < 0:
            raise ValueError(f"n_samples must be an integer from 0, got {n_samples!r}.")
        check_output_size(2 * int(np.prod(self._engine.output.shape)), n_samples)
        self._n_pushed += n_samples
        return self._engine.end(n_samples)

    def flush(self) -> Array:
        """End the recording. The stream can then take another.

        Returns
        -------
        ndarray
            All that was held back.
        """
        self._n_pushed = 0
        return self._engine.end(None)

    def _watch_rank(self, white: Array) -> None:
        """Warn once if the data lack dimensions, which would weaken every output."""
        if self._probe is None:
            return
        rank, wanted = len(white), 8 * len(white)
        self._probe.append(white[:, :wanted])
        if sum(part.shape[1] for part in self._probe) >= wanted:
            probe, self._probe = np.hstack(self._probe), None
            held = numerical_rank(
                np.linalg.eigvalsh(np.atleast_2d(np.cov(probe)))[::-1]
            )
            if fewest_after_cleaning(rank) <= held < rank:
                warn(
                    f"The samples have rank {held}, and the filters expect {rank}: a channel "
                    "is flat, or the data were cleaned. The outputs will be too weak. Pass "
                    "data_cov, computed from such data."
                )
