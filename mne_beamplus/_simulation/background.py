"""Resting activity and artefacts at the sensors."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import Transform, apply_trans, translation
from scipy.spatial import KDTree

from .._anatomy.montage import STANDARD
from .._anatomy.template import TemplateHead
from .._anatomy.template_bem import fsaverage_surface, standard_to_template
from .._forward.conductor import Conductor
from .._inputs.channels import sensors_of
from .._linalg.filters import field_along, unit_rows
from .._linalg.types import Array
from .._utils.checks import check_choice, check_positive
from . import signals

N_SOURCES, MOMENT = 300, 6e-9  # A·m, RMS
SENSOR_NOISE = {"eeg": 1.5e-6, "mag": 60e-15, "grad": 40e-13}  # RMS, SI
# An ellipsoid inside the template's skull: centre and half axes, MRI frame, metres.
BRAIN = np.array([0.0, -0.018, 0.018]), np.array([0.060, 0.078, 0.055])
EYES = np.array([[-0.032, 0.085, -0.005], [0.032, 0.085, -0.005]])  # head frame
HELMET_CENTRE = (0.0, 0.015, 0.055)
OPM_AXES = {"opm": 1, "opm-triaxial": 3}
OPM_STANDOFF = 0.0065  # metres from the scalp to the middle of the vapour cell
HEART = np.array([-0.04, 0.04, -0.30])


def eeg_cap(sfreq: float = 250.0) -> mne.Info:
    """Return a 64-channel cap at the standard positions."""
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    return mne.create_info(names, sfreq, "eeg").set_montage(STANDARD, verbose="error")


def meg_helmet(system: str, sfreq: float) -> mne.Info:
    """Return the sensors of "neuromag" or "ctf275", placed over the template head."""
    canonical = mne.channels.read_meg_canonical_info(system, verbose="error")
    info = mne.create_info(canonical.ch_names, sfreq, canonical.get_channel_types())
    for ch, known in zip(info["chs"], canonical["chs"], strict=True):
        ch.update(loc=known["loc"], coil_type=known["coil_type"])
    info["dev_head_t"] = Transform("meg", "head", translation(*HELMET_CENTRE))
    return info


def opm_array(n_axes: int, sfreq: float) -> mne.Info:
    """Return magnetometers on the template's scalp, at the places of the 64 electrodes."""
    scalp, cap = fsaverage_surface("head"), eeg_cap(sfreq)
    to_head = np.linalg.inv(standard_to_template())
    points = apply_trans(to_head, scalp["rr"])
    wanted = np.array([ch["loc"][:3] for ch in cap["chs"]])
    nearest = KDTree(points).query(wanted)[1]
    normals = unit_rows(apply_trans(to_head, scalp["nn"][nearest], move=False))
    places = points[nearest] + OPM_STANDOFF * normals - HELMET_CENTRE
    across = unit_rows(np.cross(normals, [0.1, 1.0, 0.1]))
    frames = np.stack([across, np.cross(normals, across), normals], axis=1)
    names = [f"{name}-{axis}" for name in cap.ch_names for axis in "zxy"[:n_axes]]
    info = mne.create_info(names, sfreq, "mag")
    for i, ch in enumerate(info["chs"]):
        site, turn = divmod(i, n_axes)  # a coil measures along its last axis
        ch["loc"] = np.r_[places[site], np.roll(frames[site], -turn, axis=0).ravel()]
        ch["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    info["dev_head_t"] = Transform("meg", "head", translation(*HELMET_CENTRE))
    return info


def make_sensors(system: str = "eeg", *, sfreq: float = 250.0) -> mne.Info:
    """Return a header for simulations, with sensors around the template head.

    Parameters
    ----------
    system : "eeg" | "neuromag" | "ctf275" | "opm" | "opm-triaxial"
        A 64-channel cap at the standard positions, a MEG helmet, or optically pumped
        magnetometers 6.5 mm above the scalp at those 64 positions. These measure across the
        scalp, and triaxial ones also in both directions along it.
    sfreq : float
        The sampling rate in Hz.

    Returns
    -------
    mne.Info
        For :func:`make_template_forward` or :func:`simulate_spikes`.
    """
    check_choice(system, ("eeg", "neuromag", "ctf275", *OPM_AXES), "system")
    check_positive(sfreq, "sfreq")
    if system in OPM_AXES:
        return opm_array(OPM_AXES[system], sfreq)
    return eeg_cap(sfreq) if system == "eeg" else meg_helmet(system, sfreq)


def brain_positions(head: TemplateHead, n: int, rng: np.random.Generator) -> Array:
    """Draw head-frame positions in the template's brain."""
    centre, axes = BRAIN
    to_head = head.from_template
    return apply_trans(to_head, centre + axes * signals.in_ball(n, 1.0, rng))


def resting_raw(
    head: TemplateHead, duration: float, rng: np.random.Generator
) -> mne.io.RawArray:
    """Simulate many random dipoles and white sensor noise."""
    sfreq = head.info["sfreq"]
    n_times = round(duration * sfreq)
    names, gain = head.gain_at(brain_positions(head, N_SOURCES, rng))
    fields = field_along(gain, signals.on_sphere(N_SOURCES, rng)).T
    data = np.zeros((head.info["nchan"], n_times))
    rows = [head.info["ch_names"].index(name) for name in names]
    level = [[SENSOR_NOISE[kind]] for kind in head.info.get_channel_types(rows)]
    data[rows] = level * rng.standard_normal((len(rows), n_times))
    data[rows] += MOMENT * fields @ signals.brain_noise(N_SOURCES, n_times, sfreq, rng)
    return mne.io.RawArray(data, head.given.copy(), verbose="error")


def add_fields(
    raw: mne.io.BaseRaw, names: list[str], fields: Array, courses: Array
) -> None:
    """Add ``fields`` (n, n_names) times ``courses`` (n, n_times) to loaded data."""
    rows = [raw.ch_names.index(name) for name in names]
    raw[rows, :] = raw.get_data(rows) + fields.T @ courses


def _magnetic_field(
    info: mne.Info, names: list[str], points: Array, ori: list[float]
) -> Array:
    """Return the field of equal dipoles outside the brain."""
    picks = np.r_[
        [info.ch_names.index(name) for name in names],
        mne.pick_types(info, ref_meg=True),
    ]
    # A small sphere beside the dipoles leaves little but their primary field.
    sphere = mne.make_sphere_model(
        points.mean(axis=0) + np.array([0, -0.05, 0.02]), None, verbose="error"
    )
    src = mne.setup_volume_source_space(
        pos={"rr": points, "nn": unit_rows(points)}, verbose="error"
    )
    gain = Conductor(
        mne.pick_info(info, picks, verbose="error"), Transform("head", "mri"), sphere
    ).forward(src)
    return np.asarray(gain["sol"]["data"] @ np.tile(ori, len(points)))


def add_artefacts(raw: mne.io.BaseRaw, rng: np.random.Generator) -> dict[str, Array]:
    """Add blinks, a heartbeat and pops of one sensor; return their times by flag."""
    channels, sfreq = sensors_of(raw.info), raw.info["sfreq"]
    pos = channels.head_positions(raw.info)
    meg = channels.types != "eeg"
    noise = np.array([SENSOR_NOISE[kind] for kind in channels.types])

    def field(sources: Array, ori: list[float], size: float) -> Array:
        """Dipoles in an endless medium: rough, but smooth and in the right place."""
        away = pos[:, None] - sources
        values = np.nan_to_num(
            (away @ ori / np.linalg.norm(away, axis=2) ** 3).sum(axis=1)
        )
        values = values / abs(values).max()
        if meg.any():  # a magnetic field circles its current, so MNE computes it
            magnetic = (
                _magnetic_field(
                    raw.info, np.array(channels.names)[meg].tolist(), sources, ori
                )
                / noise[meg]
            )
            values[meg] = magnetic / abs(magnetic).max()
        return size * noise * values

    duration = raw.n_times / sfreq
    beats = np.cumsum(rng.normal(0.85, 0.03, int(duration / 0.7)))
    times = {
        "ocular": signals.random_times(round(duration / 10), duration, rng),
        "cardiac": beats[beats < duration],
        "single-channel": signals.random_times(round(duration / 30), duration, rng),
    }
    fields = [
        field(EYES, [0.0, 0.5, 1.0], 200),
        field(HEART[None], [-1.0, 0.3, -0.3], 20),
        100 * noise * (np.arange(len(channels)) == rng.integers(len(channels))),
    ]
    shapes = (signals.blink, signals.heartbeat, signals.electrode_pop)
    courses = [
        signals.train(shape, at, raw.n_times, sfreq)
        for shape, at in zip(shapes, times.values(), strict=True)
    ]
    add_fields(raw, list(channels.names), np.array(fields), np.array(courses))
    return times
