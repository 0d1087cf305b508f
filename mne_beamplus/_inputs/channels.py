"""Choose the channels that data, covariances and forward model can all use."""

from collections.abc import Mapping
from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .._linalg.types import Array
from .._utils.checks import check_type
from .._utils.messages import listing, logger, warn
from .clinical.labels import refuse_pairs

SENSOR_TYPES = ("mag", "grad", "eeg")
# Metres. Less than this between two head positions is digitisation noise.
POSITION_TOLERANCE = 0.002
# Metres from the head's centre. Outside this range the unit is wrong, whatever the age.
HEAD_RADIUS = (0.02, 0.4)
# A channel is flat below this fraction of the others' variance, which is rounding error.
FLAT = 1e-12


@dataclass(frozen=True)
class Channels:
    """The channels in use, in the recording's order, and why others are not."""

    names: tuple[str, ...]
    types: Array  # one of SENSOR_TYPES for each name
    dropped: Mapping[str, str]

    def __len__(self) -> int:
        return len(self.names)

    def index_in(self, names: list[str] | tuple[str, ...]) -> Array:
        """Return where each channel stands in ``names``."""
        place = {name: i for i, name in enumerate(names)}
        return np.array([place[name] for name in self.names], dtype=int)

    def without(
        self, lost: Array, reason: str, *, loud: bool = False, remedy: str = ""
    ) -> "Channels":
        """Leave out the channels where the mask ``lost`` is set, and say so."""
        if not lost.any():
            return self
        gone = [name for name, out in zip(self.names, lost, strict=True) if out]
        if lost.all():
            raise ValueError(
                f"No MEG or EEG channel is left to use: the last ones "
                f"({listing(gone)}) are {reason}. Check info['bads'], and that the "
                "recording, forward model and covariances name the same channels; "
                "prepare_raw gives clinical labels their standard names."
            )
        logger.info(f"Left out, {reason}: {', '.join(gone)}")
        if loud:
            warn(f"Left out, {reason}: {listing(gone)}.{remedy}")
        for kind in sorted(set(self.types) - set(self.types[~lost])):
            warn(f"No {kind} channel is used: the last ones are {reason}.")
        return Channels(
            tuple(name for name in self.names if name not in set(gone)),
            self.types[~lost],
            {**self.dropped, **dict.fromkeys(gone, reason)},
        )

    def among(self, names: list[str]) -> Array:
        """Return a mask of the channels that are in ``names``."""
        wanted = set(names)
        return np.array([name in wanted for name in self.names], dtype=bool)

    def positions(self, info: mne.Info) -> Array:
        """Return the sensor positions as ``info`` stores them, NaN where unknown."""
        names = [ch["ch_name"] for ch in info["chs"]]
        return sensor_positions(info)[self.index_in(names)]

    def head_positions(self, info: mne.Info) -> Array:
        """Return the sensor positions in the head frame."""
        positions, meg = self.positions(info), self.types != "eeg"
        if meg.any() and info["dev_head_t"] is not None:
            positions[meg] = apply_trans(info["dev_head_t"], positions[meg])
        return positions

    def layout(self, info: mne.Info, forward: mne.Forward) -> mne.Info:
        """Return a bare header for plotting: the sensors, and nothing of the person."""
        sensors = header_of(forward, info["sfreq"])
        bare = mne.pick_info(sensors, self.index_in(sensors.ch_names))
        for ch in bare["chs"]:
            ch["coil_type"] &= 0xFFFF  # without the compensation grade
        return bare

    def matrix(self, cov: mne.Covariance) -> Array:
        """Return these channels' square block of a covariance."""
        index = self.index_in(cov.ch_names)
        if cov.data.ndim == 1:
            return np.diag(cov.data[index].astype(float))
        return np.asarray(cov.data, dtype=float)[np.ix_(index, index)]


def sensor_positions(info: mne.Info) -> Array:
    """Return every channel's position, with NaN where the header has none."""
    pos = np.array([ch["loc"][:3] for ch in info["chs"]], dtype=float)
    pos[~pos.any(axis=1) | ~np.isfinite(pos).all(axis=1)] = np.nan
    return pos


def sensors_of(info: mne.Info) -> Channels:
    """Return all MEG and EEG channels; reference sensors are not among them."""
    types = np.array(info.get_channel_types())
    use = np.isin(types, SENSOR_TYPES)
    if not use.any():
        raise ValueError(
            f"The recording has no MEG or EEG channel, only "
            f"{', '.join(sorted(set(types)))}. Set the types with "
            "raw.set_channel_types."
        )
    names = tuple(n for n, used in zip(info["ch_names"], use, strict=True) if used)
    return Channels(names, types[use], {})


def cap_radius(electrodes: Array) -> float:
    """Return roughly the radius of the head under some electrodes, in their own unit."""
    electrodes = electrodes[np.isfinite(electrodes).all(axis=1)]
    # With enough electrodes, their spread gives the radius whatever the origin.
    if len(electrodes) >= 12:
        electrodes = 1.2 * (electrodes - electrodes.mean(axis=0))
    return (
        float(np.median(np.linalg.norm(electrodes, axis=1))) if len(electrodes) else 0.1
    )


def check_metres(electrodes: Array) -> None:
    """Refuse electrode positions that do not have the size of a head."""
    radius = cap_radius(electrodes)
    if not HEAD_RADIUS[0] < radius < HEAD_RADIUS[1]:
        unit = "mm" if radius > 30 else "cm" if radius > 3 else "another unit"
        raise ValueError(
            f"The electrodes lie {radius:.3g} m from the centre of the head, so "
            f"their positions seem to be in {unit} and were read as metres. Call "
            "prepare_raw, or scale them to metres and set the montage again."
        )


def choose_channels(
    info: mne.Info, forward: mne.Forward | None, covs: Mapping[str, mne.Covariance]
) -> Channels:
    """Return the good channels common to all inputs; ``covs`` is keyed by title."""
    channels = sensors_of(info)
    check_metres(channels.positions(info)[channels.types == "eeg"])
    channels = channels.without(channels.among(info["bads"]), "marked bad")
    refuse_pairs(np.compress(channels.types == "eeg", channels.names).tolist())
    for title, cov in covs.items():
        channels = _common(channels, title, cov.ch_names, cov["bads"])
    return channels if forward is None else _modelled(channels, info, forward)


def _common(channels: Channels, title: str, names: list, bads: list) -> Channels:
    channels = channels.without(~channels.among(names), f"not in the {title}")
    return channels.without(channels.among(bads), f"bad in the {title}")


def _modelled(channels: Channels, info: mne.Info, forward: mne.Forward) -> Channels:
    """Keep the channels whose gain the forward model knows."""
    # A recording with no positions at all relies on those in the forward model.
    unplaced = np.isnan(channels.positions(info)[:, 0])
    unplaced &= np.isin(channels.types, channels.types[~unplaced])
    channels = channels.without(unplaced, "without a position", loud=True)

    rows = forward["sol"]["row_names"]
    channels = _common(channels, "forward model", rows, forward["info"]["bads"])
    gain = forward["sol"]["data"]
    probe = gain[channels.index_in(rows), :: max(gain.shape[1] // 32, 1)]
    unplaced = np.isnan(channels.positions(forward["info"])[:, 0])
    unplaced |= ~np.isfinite(probe).any(axis=1)
    reason = "without a position in the forward model"
    channels = channels.without(unplaced, reason, loud=True)
    _check_same_set_up(info, forward, channels)
    return channels


def _check_same_set_up(info: mne.Info, forward: mne.Forward, chs: Channels) -> None:
    """Compare the recording's sensors with those that the forward was made for."""
    made_for, eeg = forward["info"], chs.types == "eeg"
    if eeg.any():
        theirs = chs.positions(made_for)[eeg]
        check_metres(theirs)
        moved = np.linalg.norm(chs.positions(info)[eeg] - theirs, axis=1)
        if (moved > POSITION_TOLERANCE).any():
            warn(
                f"The forward model's electrodes are up to "
                f"{1e3 * np.nanmax(moved):.1f} mm from the recording's. Make it "
                "from this recording's info."
            )
    if eeg.all():
        return

    name = chs.names[int(np.argmin(eeg))]
    grades = compensation_grade(info, name), compensation_grade(made_for, name)
    if grades[0] != grades[1]:
        raise ValueError(
            f"The recording has CTF compensation grade {grades[0]} and the forward "
            f"model has grade {grades[1]}. Call apply_gradient_compensation"
            f"({grades[1]}), or make the forward model again."
        )
    if info["dev_head_t"] is not None and made_for["dev_head_t"] is not None:
        change = info["dev_head_t"]["trans"] @ np.linalg.inv(
            made_for["dev_head_t"]["trans"]
        )
        sources = forward["source_rr"]
        shift = apply_trans(change, sources) - sources
        distance = np.linalg.norm(shift, axis=1).mean()
        if distance > POSITION_TOLERANCE:
            warn(
                f"The forward model was made for another head position, "
                f"{1e3 * distance:.1f} mm from this recording's, and sources will be "
                "off by as much. Make it from this recording's info."
            )


def header_of(forward: mne.Forward, sfreq: float = 1.0) -> mne.Info:
    """Return a header with the sensors that a forward model was made for."""
    check_type(forward, mne.Forward, "forward", "an mne.Forward")
    return sensors_header(forward["info"], sfreq)


def sensors_header(made_for: mne.Info, sfreq: float) -> mne.Info:
    """Return a header with only the names, types and places of another's channels."""
    names = [ch["ch_name"] for ch in made_for["chs"]]
    types = [mne.channel_type(made_for, i) for i in range(len(names))]
    info = mne.create_info(names, sfreq, types)
    for ch, known in zip(info["chs"], made_for["chs"], strict=True):
        ch.update(loc=known["loc"].copy(), coil_type=known["coil_type"])
    info["dev_head_t"] = made_for["dev_head_t"]
    return info


def compensation_grade(info: mne.Info, name: str) -> int:
    """Read the grade from the upper half of the coil type, where FIF keeps it."""
    ch = next(ch for ch in info["chs"] if ch["ch_name"] == name)
    return int(ch["coil_type"]) >> 16 if ch["kind"] == FIFF.FIFFV_MEG_CH else 0


def drop_flat(channels: Channels, info: mne.Info, cov: Array, reason: str) -> Channels:
    """Leave out channels without variance, except an EEG reference electrode."""
    variance = np.diag(cov)
    flat = np.zeros(len(channels), dtype=bool)
    for kind in set(channels.types):
        same = channels.types == kind
        flat[same] = variance[same] <= FLAT * np.quantile(variance[same], 0.75)

    # After re-referencing to one electrode, that one is zero but valid. It is told from a dead
    # electrode by the common signal that it leaves in all other channels.
    eeg = channels.types == "eeg"
    if info["custom_ref_applied"] and (flat & eeg).sum() == 1 and eeg.sum() > 1:
        rest = cov[np.ix_(eeg & ~flat, eeg & ~flat)]
        if rest.sum() > 4 * np.diag(rest).max():
            flat &= ~eeg
    return channels.without(flat, reason, loud=True)
