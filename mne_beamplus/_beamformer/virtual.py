"""Some sources of an estimate, or of a set of filters, as the channels of a recording."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
from mne.beamformer import Beamformer

from .._forward.sources import (
    Estimate,
    Label,
    Labels,
    Sources,
    each_place,
    is_table,
    positions_of,
    select_label,
)
from .._inputs.filters import check_filters
from .._inputs.reading.reader import Reader
from .._inputs.samples import read_trials
from .._inputs.sensor_gate import Instance
from .._linalg.types import Array
from .._utils.checks import check_type
from .apply import every_sample
from .outputs import SpatialFilter


def virtual_sensors(
    stc: Estimate | list[Estimate] | Instance,
    forward: mne.Forward,
    positions: Mapping[str, Labels] | Labels,
    *,
    filters: Beamformer | None = None,
) -> Instance:
    """Take the time courses of some places, for MNE's browser, spectra and connectivity.

    Parameters
    ----------
    stc : source estimate | list of source estimates | mne.io.Raw | mne.Epochs | mne.Evoked
        Time courses, scalar or vector. With ``filters``, the data of the sensors instead.
    forward : mne.Forward
        The forward model that the estimates or the filters were made with.
    positions : dict | array-like, shape (n, 3) | mne.Dipole | mne.Label | DataFrame | list
        A name for each place, with its position in metres in the head frame or with a label.
        Without names, labels keep theirs, the rows of a table from :func:`find_peaks` are
        ``peak_1``, ``peak_2``, ..., and other places ``source_1``, ``source_2``, ...
        A position gets the nearest source.
    filters : mne.beamformer.Beamformer | None
        The filters to apply. Only the rows of the places are used, so the whole brain is
        never formed.

    Returns
    -------
    mne.io.Raw | mne.Epochs | mne.Evoked
        One channel for each place, in the unit of the estimates. One estimate gives a Raw, a
        list gives Epochs, and sensor data give their own kind, with their events and notes.
        A vector gives its direction of highest power under the name, and its head-frame
        components with ``_x``, ``_y`` and ``_z`` added. A label gives the first principal
        component of its sources over all trials, at their RMS size. Spans of an estimate in
        which all channels are 0, as they were left out, are annotated as BAD.

    Notes
    -----
    The channels have MNE's type ``"dipole"``, which its methods do not pick by default. Pass
    ``picks="all"`` to ``plot``, ``average``, ``filter``, ``compute_psd`` and the like.
    """
    sources = Sources.from_forward(forward)
    if filters is not None:
        check_type(
            stc, Instance, "With filters, the first argument", "a Raw, Epochs or Evoked"
        )
        return _through(
            filters, stc, _Places(positions, forward, sources, filters["vertices"])
        )
    if isinstance(stc, Instance):
        raise TypeError(
            "The data of sensors need filters=, as from make_beamformer or sam_kurtosis."
        )
    is_one = hasattr(stc, "vertices")
    estimates: list[Estimate] = [stc] if is_one else stc
    trials, first = [], None
    for one in estimates:
        if not hasattr(one, "vertices"):
            raise TypeError(
                f"stc must hold source estimates, got {type(one).__name__}."
            )
        if first is None:
            first = one
            places = _Places(positions, forward, sources, one.vertices)
        elif not np.array_equal(one.times, first.times) or not all(
            map(np.array_equal, one.vertices, first.vertices)
        ):
            raise ValueError("The estimates must have the same sources and times.")
        trials.append(one.data[places.rows])
    if first is None:
        raise ValueError("stc is empty. Give at least one source estimate.")
    data, info = places.channels(np.array(trials), first.sfreq)
    if not is_one:
        return mne.EpochsArray(data, info, tmin=first.tmin, verbose="error")
    is_gap = np.r_[False, ~data[0].any(axis=0), False]
    gaps = np.flatnonzero(np.diff(is_gap)).reshape(-1, 2) / first.sfreq
    notes = mne.Annotations(gaps[:, 0], gaps[:, 1] - gaps[:, 0], "BAD_not_scanned")
    raw = mne.io.RawArray(data[0], info, verbose="error")
    return raw.set_annotations(notes, emit_warning=False)


class _Places:
    """The named places, as rows of an estimate that has some vertices."""

    def __init__(
        self, given: Any, forward: mne.Forward, sources: Sources, vertices: list[Array]
    ) -> None:
        held = sources.rows_at(vertices)
        among = sources.subset(np.isin(np.arange(len(sources)), held))
        members = {}
        for name, place in _named(given, sources).items():
            if isinstance(place, Label):
                members[name] = np.flatnonzero(
                    select_label(forward, sources, place)[held]
                )
                if not len(members[name]):
                    raise ValueError(f"No source of the estimate lies in {name!r}.")
                continue
            pos = np.unique(positions_of(place, sources), axis=0)
            if len(pos) != 1:
                raise ValueError(
                    f"{name!r} has {len(pos)} positions. Give one, or a label."
                )
            distance, row = among.tree.query(np.nan_to_num(pos[0], nan=1.0))
            if distance > max(2 * sources.spacing, 0.01):
                raise ValueError(
                    f"{name!r} is {1e3 * distance:.0f} mm from the nearest source. "
                    "Positions are in metres, in the head frame."
                )
            members[name] = np.array([row])
        if not members:
            raise ValueError("positions is empty. Give at least one place.")
        self.rows = np.unique(np.concatenate(list(members.values())))
        self.members = {
            name: np.searchsorted(self.rows, x) for name, x in members.items()
        }

    def channels(self, outputs: Array, sfreq: float) -> tuple[Array, mne.Info]:
        """Turn outputs (n_trials, n_rows, [3,] n) into (n_trials, n_channels, n)."""
        traces = {}
        for name, members in self.members.items():
            courses = outputs[:, members].reshape(len(outputs), -1, outputs.shape[-1])
            traces[name] = _main_component(courses) / np.sqrt(len(members))
            if outputs.ndim == 4 and len(members) == 1:
                traces |= {
                    f"{name}_{axis}": courses[:, i] for i, axis in enumerate("xyz")
                }
        data = np.stack(list(traces.values()), axis=1)
        return data, mne.create_info(list(traces), sfreq, "dipole")


def _named(given: Any, sources: Sources) -> Mapping[str, Any]:
    if isinstance(given, Mapping):
        return given
    named: dict[str, Any] = {}
    for place in each_place(given):
        if isinstance(place, Label):
            name = place if isinstance(place, str) else place.name
            named[name if name and name not in named else f"label_{len(named) + 1}"] = (
                place
            )
            continue
        positions = positions_of(place, sources)
        if isinstance(place, mne.Dipole) and not np.ptp(positions, axis=0).any():
            positions = positions[:1]
        for pos in positions:
            named[f"{'peak' if is_table(place) else 'source'}_{len(named) + 1}"] = pos
    return named


def _main_component(courses: Array) -> Array:
    """Project (n_trials, n_rows, n) onto the real direction of highest power."""
    if courses.shape[1] == 1:
        return courses[:, 0]
    main = np.linalg.eigh(np.cov(np.hstack(list(courses))).real)[1][:, -1]
    return np.asarray(main * np.sign(main[abs(main).argmax()]) @ courses)


def _through(filters: Beamformer, inst: Instance, places: _Places) -> Instance:
    channels = check_filters(filters, inst)
    spatial = SpatialFilter.only(filters).of_sources(places.rows)
    if isinstance(inst, mne.io.BaseRaw):
        chunks = every_sample(Reader(inst), channels, range(inst.n_times))
        outputs = spatial.joined(chunks, inst.n_times)[None]
    else:
        if isinstance(inst, mne.BaseEpochs) and not inst.preload:
            inst = inst.copy().load_data()  # which drops the bad ones, and their events
        outputs = spatial(read_trials(inst, channels.names))
    data, info = places.channels(outputs, inst.info["sfreq"])
    band = {key: inst.info[key] for key in ("highpass", "lowpass")}
    info = mne.Info(info, **band)
    info.set_meas_date(inst.info["meas_date"])
    if isinstance(inst, mne.Evoked):
        return mne.EvokedArray(data[0], info, inst.tmin, inst.comment, inst.nave)
    if isinstance(inst, mne.BaseEpochs):
        return mne.EpochsArray(
            data,
            info,
            inst.events,
            inst.tmin,
            inst.event_id,
            on_missing="ignore",
            metadata=inst.metadata,
            selection=inst.selection,
            drop_log=inst.drop_log,
            verbose="error",
        )
    raw = mne.io.RawArray(data[0], info, inst.first_samp, verbose="error")
    notes = inst.annotations
    onsets = notes.onset - inst.first_time
    return raw.set_annotations(
        mne.Annotations(onsets, notes.duration, notes.description), emit_warning=False
    )
