"""Describe each distinct finding as a focus: its marks, its grade and its place."""

from dataclasses import dataclass

import mne
import numpy as np

from .._anatomy.atlas import Atlas
from .._forward.sources import Estimate
from .._inputs.channels import sensors_header
from .._linalg.types import Array
from .events import GivenMarks
from .grading.reasons import reasons
from .kurtosis.peaks import peak_near
from .records import Candidate, MeanEvent
from .results.focus import Focus
from .sources.onset import fit_onset
from .sources.place import place_of
from .sources.uncertainty import position_cov, radius
from .stages import Stages

HALF_AVERAGE = 0.3  # seconds of a stored mean event on either side of its peak


@dataclass(frozen=True)
class Found:
    """A focus, with what is stored beside it."""

    focus: Focus
    average: mne.Evoked  # its mean event at the sensors
    filter: Array  # (rank,): from the whitened sensors to its moment
    peak: int  # the source at its ``grid_pos``
    mean: MeanEvent


def describe(
    one: Candidate,
    stages: Stages,
    atlas: Atlas | None,
    g2: Estimate,
    given: GivenMarks | None,
) -> Found:
    """Convert a candidate to a `Focus`, with its region, its reasons and SI units."""
    blocks, array, model = stages.blocks, stages.array, stages.head.model
    mean = one.summary.mean
    features = one.summary.features
    pattern = one.summary.pattern
    marks, fit, grade = one.summary.cluster.marks, one.dipole, one.grade
    peak = features.shape.peak

    reach = radius(fit, mean.topography, mean.noise_cov, model)
    place = place_of(fit.pos, reach, atlas, movable=fit.refined)
    onset_pos, onset_error = None, np.inf
    if grade.name != "unlikely" and not grade.is_generalised:
        onset_pos, onset_error = fit_onset(
            mean, peak, features.shape.rise, stages.head, stages.noise
        )
    weights = stages.noise.unit_gain_filter(fit.field) @ blocks.basis
    on_grid = peak_near(place.pos, g2.data[:, 0], model.sources)
    half = round(HALF_AVERAGE * blocks.sfreq)
    at_sensors = blocks.colorer @ mean.data[:, peak - half : peak + half + 1]
    largest = array.largest(at_sensors[:, half])
    states = one.summary.states(given).tolist() if given else []
    focus = Focus(
        pos=place.pos,
        grid_pos=model.sources.positions[on_grid].copy(),
        ori=fit.ori,
        g2=float(g2.data[on_grid, 0]),
        times=one.summary.times,
        gof=100 * fit.gof,
        flags=grade.flags,
        amplitude=float(abs(weights @ mean.data[:, peak])),
        heights=marks.zscores,
        score=one.score,
        position_cov=position_cov(fit, mean.noise_cov),
        grade=grade.name,
        reasons=reasons(features, grade, pattern),
        width=features.shape.width,
        pattern=pattern.name,
        generalised=grade.is_generalised,
        radius=reach,
        region=place.region,
        nearby_regions=place.nearby_regions,
        onset_pos=onset_pos,
        onset_error=onset_error,
        frequency=pattern.frequency,
        runs=pattern.runs,
        lobes={} if grade.is_generalised else place.lobes,
        electrode=array.layout.ch_names[largest],
        voltage=float(at_sensors[largest, half]),
        status=tuple("accepted" if x == "accepted" else "unreviewed" for x in states),
        proposed=tuple(x == "proposed" for x in states),
        coordinates=model.sources.to_world(place.pos),
    )
    average = mne.EvokedArray(
        at_sensors,
        sensors_header(array.layout, blocks.sfreq),
        -half / blocks.sfreq,
        nave=len(mean.averaged),
        verbose="error",
    )
    return Found(focus, average, weights, on_grid, mean)
