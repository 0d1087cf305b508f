"""Describe each distinct finding as a focus: its marks, its grade and its place."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from .._anatomy.atlas import Atlas
from .._forward.sources import Estimate
from .._inputs.channels import sensors_header
from .._linalg.types import Array
from .blocks import Blocks
from .clustering.merging import Merged
from .events import Events
from .grading.classifier import rank_of
from .grading.features import Features
from .grading.reasons import reasons
from .grading.rhythm import find_pattern, period_of_complexes
from .head import Head
from .kurtosis.peaks import peak_near
from .noise import NoiseModel
from .parameters import LONGEST_PERIOD
from .records import Cluster, Dipole, Run
from .results.focus import Focus
from .sensors import SensorArray
from .sources.onset import fit_onset
from .sources.place import place_of
from .sources.uncertainty import position_cov, radius

MOST_COMPLEXES = 20  # that are read to find their period
HALF_AVERAGE = 0.3  # seconds of a stored mean event on either side of its peak


@dataclass(frozen=True)
class Found:
    """A focus, with what is stored beside it."""

    focus: Focus
    average: mne.Evoked  # its mean event at the sensors
    filter: Array  # (rank,): from the whitened sensors to its moment
    peak: int  # the source at its ``grid_pos``
    cluster: Cluster  # the one that leads it


@dataclass(frozen=True)
class FocusMaker:
    """Describes the findings of one recording."""

    blocks: Blocks
    head: Head
    noise: NoiseModel
    array: SensorArray
    atlas: Atlas | None
    runs: list[Run]
    g2: Estimate

    def __call__(
        self,
        one: Merged,
        clusters: list[Cluster],
        features: list[Features],
        dipoles: list[Dipole],
    ) -> Found:
        """Describe a finding by its leading cluster and the events of all its parts."""
        cluster, fit, grade = clusters[one.leader], dipoles[one.leader], one.grade
        seen = replace(features[one.leader], events=one.events)
        marks, peak, model = (
            one.events.above(seen.threshold),
            seen.shape.peak,
            self.head.model,
        )
        pattern = find_pattern(
            one.events,
            seen.threshold,
            self.runs,
            lambda: None if grade.name == "unlikely" else self._period(one.events),
        )
        reach = radius(fit, cluster.topography, cluster.noise_cov, model)
        place = place_of(fit.pos, reach, self.atlas, movable=fit.refined)
        onset_pos, onset_error = None, np.inf
        if grade.name != "unlikely" and not one.generalised:
            onset_pos, onset_error = fit_onset(
                cluster, peak, seen.shape.rise, self.head, self.noise
            )
        weights = self.noise.unit_gain_filter(fit.field) @ self.blocks.basis
        on_grid = peak_near(place.pos, self.g2.data[:, 0], model.sources)
        at_peak = self.blocks.colorer @ cluster.mean[:, peak]
        largest = self.array.largest(at_peak)
        focus = Focus(
            pos=place.pos,
            grid_pos=model.sources.positions[on_grid].copy(),
            ori=fit.ori,
            g2=float(self.g2.data[on_grid, 0]),
            times=(marks.samples + peak - cluster.mean.shape[1] // 2) / marks.sfreq,
            gof=100 * fit.gof,
            flags=grade.flags,
            amplitude=float(abs(weights @ cluster.mean[:, peak])),
            heights=marks.zscores,
            score=rank_of(grade, seen),
            position_cov=position_cov(fit, cluster.noise_cov),
            grade=grade.name,
            reasons=reasons(seen, grade, pattern),
            width=seen.shape.width,
            pattern=pattern.name,
            generalised=one.generalised,
            radius=reach,
            region=place.region,
            nearby_regions=place.nearby_regions,
            onset_pos=onset_pos,
            onset_error=onset_error,
            frequency=pattern.frequency,
            runs=pattern.runs,
            lobes={} if one.generalised else place.lobes,
            electrode=self.array.layout.ch_names[largest],
            voltage=float(at_peak[largest]),
            coordinates=model.sources.to_world(place.pos),
        )
        return Found(focus, self._average(cluster, peak), weights, on_grid, cluster)

    def _period(self, events: Events) -> float | None:
        """Look for unmarked complexes between events."""
        blocks, few = self.blocks, events[events.zscores > 0].thinned(MOST_COMPLEXES)
        epochs = blocks.cut(few.samples, blocks.samples_in(LONGEST_PERIOD))
        return period_of_complexes(
            blocks.basis @ epochs[:, : blocks.rank], blocks.sfreq
        )

    def _average(self, cluster: Cluster, peak: int) -> mne.Evoked:
        """Return the mean event at the sensors, with projectors and reference applied."""
        sfreq = self.blocks.sfreq
        half = round(HALF_AVERAGE * sfreq)
        data = self.blocks.colorer @ cluster.mean[:, peak - half : peak + half + 1]
        info = sensors_header(self.array.layout, sfreq)
        return mne.EvokedArray(
            data, info, -half / sfreq, nave=len(cluster.weights), verbose="error"
        )
