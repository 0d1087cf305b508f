"""Numbered caps, whose labels mean other places in each size of cap."""

import re
from collections.abc import Collection, Sequence

import mne

from .._inputs.clinical.labels import Derivation
from .._utils.messages import listing, warn

MAKERS = re.compile(r"biosemi|GSN|EGI")
NUMBERED = re.compile(r"\D*(1[1-9]|[2-9]\d|\d{3})")  # as no name of the 10-05 system is
SOCKETS = 32  # in each of BioSemi's banks A, B, ...
# A recording matches a cap if it has this fraction of the cap's labels, and at most this many
# labels that the cap lacks.
COMPLETE, MAX_UNKNOWN = 0.8, 2


def sockets_of(name: str, labels: Sequence[str]) -> dict[str, str]:
    """Map a small BioSemi cap's sockets A1, A2, ... to its electrodes, if the labels are so."""
    have = {Derivation.parse(label).electrode for label in labels}
    if name not in ("biosemi16", "biosemi32", "biosemi64") or "A3" not in have:
        return {}
    return {
        f"{'AB'[i // SOCKETS]}{i % SOCKETS + 1}": electrode
        for i, electrode in enumerate(mne.channels.make_standard_montage(name).ch_names)
    }


def fitting_montages(labels: Sequence[str]) -> list[str]:
    """Name MNE's montages that have these labels and hardly any other, the closest first."""
    misfits = {}
    for name in filter(MAKERS.match, mne.channels.get_builtin_montages()):
        known = (
            list(sockets_of(name, labels))
            or mne.channels.make_standard_montage(name).ch_names
        )
        unknown, unused = _compare(labels, known)
        if len(unknown) <= MAX_UNKNOWN and len(unused) < (1 - COMPLETE) * len(known):
            misfits[name] = len(unknown) + len(unused)
    return sorted(misfits, key=misfits.__getitem__)


def advice(labels: Sequence[str]) -> str:
    """Propose the montages that fit, if any does."""
    names = fitting_montages(labels)
    return (
        f" These of MNE's montages have such labels: {listing(names)}." if names else ""
    )


def check_size(labels: Sequence[str], known: Sequence[str], *, is_makers: bool) -> None:
    """Refuse a maker's montage that is too small, and warn of other size mismatches."""
    if sum(bool(NUMBERED.fullmatch(name)) for name in known) < len(known) / 3:
        return  # a name such as C3 means one place in every cap
    unknown, unused = _compare(labels, known)
    last = known[round(COMPLETE * len(known)) :]
    if len(unknown) > MAX_UNKNOWN:
        doubt = f"lacks {listing(unknown, 4)}, so it seems to be that of a smaller cap"
    elif len(set(last) - set(unused)) <= MAX_UNKNOWN < len(last) / 2:
        doubt = f"also has {listing(unused, 4)}, so it may be that of a larger cap"
    else:
        return
    message = (
        f"The montage {doubt}, in which the same labels mean other places. Check it against "
        f"the cap.{advice(labels)}"
    )
    if is_makers and len(unknown) > MAX_UNKNOWN:
        raise ValueError(message)
    warn(message)


def _compare(
    labels: Sequence[str], known: Collection[str]
) -> tuple[list[str], list[str]]:
    """Return the labels of the cap's series that it lacks, and its names that are not used."""
    have = {Derivation.parse(label).electrode for label in labels}
    have |= {label.upper() for label in labels}
    names = {name.upper() for name in known}
    letters = {name.rstrip("0123456789") for name in names}
    if "A" in letters and "A3" in names:
        letters |= set("ABCDEFGH")
    unknown = [
        label
        for label in labels
        if (name := Derivation.parse(label).electrode) not in names
        and label.upper() not in names
        and name[-1:].isdigit()
        and name.rstrip("0123456789") in letters
    ]
    return unknown, [name for name in known if name.upper() not in have]
