"""The result of a spike scan."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne

from ..._forward.sources import Estimate
from ..._linalg.threads import serial_blas
from ..._utils.checks import check_choice
from ..._utils.figures import new_figure
from ..._utils.folders import staged_folder, write_listing
from ..files.store import HEADER, read_findings, scan_files, write_findings
from ..report.browser import review
from .findings import Findings
from .focus import Focus
from .rates import rates_table
from .seizure import Seizure
from .tables import (
    annotated_sensors,
    foci_table,
    make_annotations,
    make_dipoles,
)
from .verdict import verdict

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class SpikeScan:
    """Foci, marks and maps, from :func:`scan_spikes` or :func:`read_spike_scan`."""

    _findings: Findings

    @property
    def maps(self) -> dict[str, Estimate]:
        """The ``"g2"``, ``"sum"``, ``"max"`` and ``"pseudo-z"`` source estimates."""
        return self._findings.maps

    @property
    def foci(self) -> list[Focus]:
        """All foci, the likely ones first. Empty if nothing crossed the threshold."""
        return self._findings.foci

    @property
    def seizures(self) -> list[Seizure]:
        """The marked seizures, in order of time. Seizures without a mark are not sought."""
        return self._findings.seizures

    @cached_property
    def images(self) -> list[Estimate]:
        """Each focus's sLORETA image over its mean event, whose peak is at 0 s.

        The values are multiples of what the background of a single event gives. Scans of
        formats 1 and 2 have none.
        """
        findings = self._findings
        return [
            findings.sources.estimate(
                image.magnitudes(), mean.times[0], 1 / mean.info["sfreq"]
            )
            for image, mean in zip(findings.images, findings.averages, strict=False)
        ]

    @property
    def verdict(self) -> str:
        """What was found, in a few plain sentences."""
        return verdict(self._findings)

    @property
    def annotations(self) -> mne.Annotations:
        """The marks (``focus_1``, ``focus_2``, ...), for ``raw.set_annotations``."""
        return make_annotations(self._findings)

    @cached_property
    def virtual_sensors(self) -> mne.io.BaseRaw:
        """Each focus's moment in A·m, in a wide band, with the marks as annotations.

        The samples line up with the recording's. Spans that were left out are 0 and annotated
        as BAD. Without foci there is one empty channel, ``none``. For a long recording they
        are computed when first asked for, and a stored scan holds only those around marks.
        """
        return annotated_sensors(self._findings)

    def __repr__(self) -> str:
        best = f", best {self.foci[0]}" if self.foci else ""
        return f"<SpikeScan | {len(self.foci)} foci{best}>"

    def _repr_html_(self) -> str:
        from ..report.brain import brain_of
        from ..report.first_screen import first_screen

        return first_screen(self._findings, brain_of(self._findings, None))

    def plot(
        self,
        focus: int | None = None,
        *,
        subjects_dir: str | PathLike[str] | None = None,
    ) -> "Figure":
        """Draw the likely foci and the seizures on the brain.

        Parameters
        ----------
        focus : int | None
            The index in ``foci`` of the one focus to draw. None draws an overview, above the
            images of the first three likely foci.
        subjects_dir : path-like | None
            Where the subject's ``mri/T1.mgz`` is; None is MNE's ``SUBJECTS_DIR``.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. A focus has its dipole, its radius, the dipoles of its events in white
            and, if it has spread, the path from its onset in green.
        """
        from ..report.brain import brain_of, plot_scan

        if focus is not None and focus not in range(len(self.foci)):
            raise ValueError(
                f"focus={focus!r} is no index of the scan's {len(self.foci)} foci."
            )
        return plot_scan(self._findings, brain_of(self._findings, subjects_dir), focus)

    def to_data_frame(self) -> "pandas.DataFrame":
        """Tabulate the foci as in ``foci.tsv``.

        Returns
        -------
        pandas.DataFrame
            One row for each focus, best first. Positions are mm in the
            coordinates of :func:`to_nifti`.
        """
        return foci_table(self._findings)

    def rates(self, by: str = "hour") -> "pandas.DataFrame":
        """Count each focus's events in each hour, or in each stage of sleep.

        Parameters
        ----------
        by : "hour" | "stage"
            Hours are numbered from 0 at the first sample, and pauses count. Stages come from
            annotations such as ``"Sleep stage N2"``, and one without a duration holds until
            the next. Time without a stage is ``"unscored"``.

        Returns
        -------
        pandas.DataFrame
            The columns ``hour`` or ``stage``, ``focus`` (from 1), ``minutes``, ``n_spikes``
            and ``per_minute``. Only the minutes that were scanned count.
        """
        check_choice(by, ("hour", "stage"), "by")
        return rates_table(self._findings, by)

    def plot_rates(self, by: str = "hour") -> "Figure":
        """Draw the :meth:`rates` of the first five foci that are not unlikely.

        Parameters
        ----------
        by : "hour" | "stage"
            What the time is divided into.

        Returns
        -------
        matplotlib.figure.Figure
            The bars, in events a minute.
        """
        from ..report.over_time import plot_rates

        check_choice(by, ("hour", "stage"), "by")
        return plot_rates(self._findings, by, new_figure(8, 3))

    def to_dipoles(self) -> mne.Dipole:
        """Return the foci for MNE's dipole plots.

        Returns
        -------
        mne.Dipole
            One entry for each focus, best first, in the head frame, timed at its
            highest mark. Index it to get one focus.
        """
        return make_dipoles(self.foci)

    def report(
        self, *, subjects_dir: str | PathLike[str] | None = None
    ) -> "mne.Report":
        """Lay out the evidence for each focus. Needs no 3D backend or network.

        Parameters
        ----------
        subjects_dir : path-like | None
            Where the subject's ``mri/T1.mgz`` is; None is MNE's ``SUBJECTS_DIR``.
            Without one, fsaverage is drawn on the MNI152 image, and any other
            subject on its own sources.

        Returns
        -------
        mne.Report
            The report; write it with its ``save`` method.
        """
        from ..report.scan_page import spike_report

        with serial_blas:
            return spike_report(self._findings, subjects_dir)

    def review(self, raw: mne.io.BaseRaw, *, n_foci: int = 3, **options: Any) -> Any:
        """Open MNE's browser on the virtual sensors, the sensors and the marks together.

        The virtual sensors come first, then the sensors that see the best focus most.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording that was scanned. The scanned span is copied into memory.
        n_foci : int
            How many of the best foci to show.
        **options : dict
            For :meth:`mne.io.Raw.plot`, such as ``block=True`` in a script.

        Returns
        -------
        browser
            MNE's window, at the first mark. Its ``mne.inst`` is the joined recording, which
            :func:`scan_spikes` takes as ``events`` once you have edited the marks.
        """
        return review(self._findings, self.virtual_sensors, raw, n_foci, options)

    def save(
        self,
        folder: str | PathLike[str],
        *,
        overwrite: bool = False,
        whole_sensors: bool = False,
    ) -> None:
        """Write the scan, its tables and its images, all or nothing.

        Parameters
        ----------
        folder : path-like
            The folder, which is made if need be. :func:`read_spike_scan` reads it.
        overwrite : bool
            Whether an earlier scan in the folder may be replaced. Other files are
            never touched.
        whole_sensors : bool
            Whether to store every sample of the virtual sensors of a long recording, and
            not just those around its marks. Short recordings always keep them all.
        """
        with staged_folder(
            Path(folder), scan_files, HEADER, overwrite=overwrite
        ) as stage:
            whole = self._findings.virtual.is_whole or (
                whole_sensors and self._findings.virtual.read_whole
            )
            write_findings(
                self._findings, self.virtual_sensors if whole else None, stage
            )
            write_listing(stage)


def read_spike_scan(folder: str | PathLike[str]) -> SpikeScan:
    """Read what :meth:`SpikeScan.save` or the command line wrote.

    Parameters
    ----------
    folder : path-like
        The folder that holds ``scan.json``.

    Returns
    -------
    SpikeScan
        The whole scan; its report needs neither recording nor forward model.
    """
    return SpikeScan(read_findings(Path(folder).expanduser()))
