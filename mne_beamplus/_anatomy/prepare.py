"""Make a clinical EEG file ready for source analysis."""

from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from .._inputs.channels import sensor_positions, sensors_of
from .._inputs.clinical.labels import (
    EARS,
    SYNONYMS,
    Derivation,
    electrode_pairs,
    match_electrodes,
    missing_from_cap,
    other_system,
    refuse_pairs,
    signal_type,
    with_letter_o,
)
from .._inputs.reading.reader import check_raw
from .._linalg.types import Array
from .._utils.docs import fill_doc
from .._utils.messages import Verbose, listing, logger, warn
from .bipolar import unpaired
from .caps import advice, check_size, sockets_of
from .montage import MontageLike, load_montage, metres_per_unit, standard_positions


@fill_doc
def prepare_raw(
    raw: mne.io.BaseRaw, *, montage: MontageLike = None, verbose: Verbose = None
) -> mne.io.BaseRaw:
    """Type the channels of a clinical recording, and place its electrodes.

    Among the channels typed as EEG, scalp electrodes get their standard name and
    position (``EEG FP1-REF`` becomes ``Fp1``); ECG, EOG and EMG get their type;
    and the rest, such as ear lobes, ``DC1`` and ``Photic``, become ``misc``.
    No channel is removed and no sample is read or changed, unless the EEG is bipolar.
    The average reference is added as an inactive projector, as MNE's inverse functions ask.
    To change an electrode's type afterwards, call ``del_proj()`` first.

    Pairs such as ``FP1-F7`` are read and replaced by their electrodes, which a temporary
    file holds if the recording is long. Pairs say nothing of
    the potential between chains that are not connected, so each chain gets a projector,
    which the estimators apply to the gain as well.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. It is not changed.
    montage : mne.channels.DigMontage | str | path-like | None
        Electrode positions: a montage, the name of one of MNE's, or a file, in any
        unit. None keeps the recording's own positions and names if it has
        positions, and otherwise uses the 10-05 system.
    %(verbose)s

    Returns
    -------
    mne.io.Raw
        A copy, with positions in metres in the head frame.

    Raises
    ------
    ValueError
        If no label is known, or the labels are those of another system.

    Examples
    --------
    >>> import mne, numpy as np, mne_beamplus as bp
    >>> info = mne.create_info(["EEG FP1-REF", "EEG T3-REF", "EKG"], 256.0, "eeg")
    >>> raw = mne.io.RawArray(np.zeros((3, 256)), info, verbose=False)
    >>> ready = bp.prepare_raw(raw, verbose=False)
    >>> ready.ch_names, ready.get_channel_types()
    (['Fp1', 'T3', 'EKG'], ['eeg', 'eeg', 'ecg'])
    """
    check_raw(raw)
    with mne.use_log_level(verbose):
        raw = raw.copy()
        # MNE cannot change the type of a channel that is in a projector. An inactive average
        # reference is therefore removed here, and added again at the end.
        projs = enumerate(raw.info["projs"])
        if idle := [
            i
            for i, p in projs
            if p["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF and not p["active"]
        ]:
            raw.del_proj(idle)
        _reclaim_midline(raw)
        if montage is None and (spelled := with_letter_o(eeg_names(raw))):
            logger.info(f"Read with the letter O: {listing(list(spelled))}")
            raw.rename_channels(spelled, verbose="error")
        _set_types(raw, {name: signal_type(name) for name in eeg_names(raw)})
        if pairs := electrode_pairs(eeg_names(raw)):
            raw = unpaired(raw, pairs)
        labels = eeg_names(raw)
        if not labels:
            return raw
        refuse_pairs(labels)
        positions = sensor_positions(raw.info)[[raw.ch_names.index(n) for n in labels]]
        if montage is None and _is_screen_layout(raw, labels, positions):
            logger.info(
                "The file's positions are a screen layout, so the labels are used"
            )
            _place(raw.set_montage(None), labels, None)
        elif montage is None and np.isfinite(positions).any():
            _to_metres(raw, metres_per_unit(positions))
            placed = np.isfinite(positions[:, 0])
            _set_aside(raw, [n for n, ok in zip(labels, placed, strict=True) if not ok])
        elif montage is None and _is_spare_of_meg(raw, labels):
            warn(
                f"Left out, without a position: {listing(labels)}. To use this EEG beside the "
                "MEG, pass its montage."
            )
            _set_types(raw, dict.fromkeys(labels, "misc"))
        else:
            _place(raw, labels, montage)
        _add_average_reference(raw)
    return raw


def _add_average_reference(raw: mne.io.BaseRaw) -> None:
    """Add the projector without which MNE's inverse functions refuse EEG."""
    kinds = [proj["kind"] for proj in raw.info["projs"]]
    is_settled = (
        raw.info["custom_ref_applied"] or FIFF.FIFFV_PROJ_ITEM_EEG_AVREF in kinds
    )
    if not is_settled and len(mne.pick_types(raw.info, eeg=True)) > 1:
        raw.set_eeg_reference(projection=True, verbose="error")


def _reclaim_midline(raw: mne.io.BaseRaw) -> None:
    """Undo MNE's rule that a Nihon Kohden label with a capital Z is no electrode."""
    if Path(raw.filenames[0] or "").suffix.lower() != ".eeg":
        return
    misc = [raw.ch_names[i] for i in mne.pick_types(raw.info, misc=True, exclude=())]
    names = [
        n
        for n in misc
        if "Z" in n and Derivation.parse(n).electrode in standard_positions()
    ]
    raw.set_channel_types(
        dict.fromkeys(names, "eeg"), on_unit_change="ignore", verbose="error"
    )


def _is_screen_layout(raw: mne.io.BaseRaw, labels: list[str], positions: Array) -> bool:
    """Tell whether the positions are a Neuroscan display layout, mapped to the unit sphere.

    Such a file holds no real positions, so the standard positions of its labels are better.
    """
    if Path(raw.filenames[0] or "").suffix.lower() != ".cnt":
        return False
    radii = np.linalg.norm(positions[np.isfinite(positions[:, 0])], axis=1)
    matched = match_electrodes(labels, standard_positions())
    # Real positions, in any unit, do not have a radius near 1.
    is_sphere = len(radii) and abs(np.median(radii) - 1) < 0.3
    return bool(is_sphere and matched and not other_system(labels, matched))


def _is_spare_of_meg(raw: mne.io.BaseRaw, labels: list[str]) -> bool:
    """Tell whether EEG inputs lie beside MEG, and their labels give them no place."""
    if "mag" not in raw and "grad" not in raw:
        return False
    matched = match_electrodes(labels, standard_positions())
    return not matched or bool(other_system(labels, matched))


def fits_forward(raw: mne.io.BaseRaw, forward: mne.Forward) -> bool:
    """Tell whether the forward model was made for the labels as they are."""
    channels = sensors_of(raw.info)
    known = channels.among(forward.ch_names)[channels.types == "eeg"].sum()
    return bool(known >= 0.9 * forward["info"].get_channel_types().count("eeg"))


def _to_metres(raw: mne.io.BaseRaw, scale: float) -> None:
    """Scale the electrodes, and the digitised points if they are in the same unit."""
    if scale == 1:
        return
    for i in mne.pick_types(raw.info, eeg=True, exclude=()):
        raw.info["chs"][i]["loc"][:6] *= scale
    points = raw.info["dig"] or []
    if points and metres_per_unit(np.array([point["r"] for point in points])) == scale:
        for point in points:
            point["r"] = scale * point["r"]


def eeg_names(raw: mne.io.BaseRaw) -> list[str]:
    """List the channels that are typed as EEG, bad ones too."""
    return [raw.ch_names[i] for i in mne.pick_types(raw.info, eeg=True, exclude=())]


def _place(raw: mne.io.BaseRaw, labels: list[str], given: MontageLike) -> None:
    if sockets := sockets_of(str(given), labels):
        check_size(labels, list(sockets), is_makers=True)
        plugged = {
            name: sockets.get(Derivation.parse(name).electrode, name) for name in labels
        }
        raw.rename_channels(plugged, verbose="error")
        # Use the 10-05 positions of these names, because MNE's BioSemi montages are spherical.
        labels, given = list(plugged.values()), None
    montage = load_montage(given)
    places = montage.get_positions()["ch_pos"]
    known = [name for name, pos in places.items() if np.isfinite(pos).all()]
    electrodes = {label: Derivation.parse(label).electrode for label in labels}
    if given is None:
        known = [name for name in known if name not in EARS]
    matched = match_electrodes(labels, known)
    system = other_system(labels, matched) if given is None else None
    if system or not matched:
        raise ValueError(
            f"The EEG labels ({listing(labels, 6)}) are not those of "
            f"{'the 10-05 system' if given is None else 'the montage'}. "
            + (f"They look like those of {system}. " if system else "")
            + "Pass the cap's montage (--montage on the command line), or rename the channels."
            + advice(labels)
        )
    if given is not None:
        check_size(
            labels, known, is_makers=str(given) in mne.channels.get_builtin_montages()
        )
    elif missing := missing_from_cap(matched):
        aside = [label for label in labels if label not in matched]
        warn(
            f"The cap lacks {listing(missing)}, so sources near there are less sure."
            + (
                f" If one of {listing(aside)} is such an electrode, rename it."
                if aside
                else ""
            )
        )
    _set_aside(raw, [label for label in labels if label not in matched])

    # A T3 stays T3 where the montage calls that place T7.
    names = {
        label: name
        if name.upper() in (label.upper(), electrodes[label])
        else electrodes[label]
        for label, name in matched.items()
    }
    taken = set(raw.ch_names) - set(names)
    names = {label: label if name in taken else name for label, name in names.items()}
    raw.rename_channels(names, verbose="error")
    marks = {k: v for k, v in montage.get_positions().items() if k != "ch_pos"}
    ch_pos = {names[label]: places[name] for label, name in matched.items()}
    montage = mne.channels.make_dig_montage(ch_pos, **marks)
    raw.set_montage(montage, on_missing="ignore", verbose="error")
    logger.info(f"Placed {len(names)} electrodes")


def _set_aside(raw: mne.io.BaseRaw, names: list[str]) -> None:
    scalp = {*standard_positions(), *SYNONYMS} - set(EARS)
    lost = [name for name in names if Derivation.parse(name).electrode in scalp]
    if lost:
        warn(
            "Set aside, for want of a position or of the common reference: "
            f"{listing(lost)}."
        )
    _set_types(raw, dict.fromkeys(names, "misc"))


def _set_types(raw: mne.io.BaseRaw, types: dict[str, str | None]) -> None:
    projected = {name for p in raw.info["projs"] for name in p["data"]["col_names"]}
    for kind in ("ecg", "eog", "emg", "misc"):
        names = [name for name in types if types[name] == kind]
        if names:
            logger.info(f"Not scalp EEG, typed {kind}: {', '.join(names)}")
            # MNE cannot retype a channel that is in a projector.
            raw.info["bads"] += sorted((set(names) & projected) - set(raw.info["bads"]))
            free = {name: kind for name in names if name not in projected}
            raw.set_channel_types(free, on_unit_change="ignore", verbose="error")
