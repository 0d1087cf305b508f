"""Read clinical channel labels, such as ``EEG FP1-REF``, ``Fc5.`` or ``EKG``."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from .._utils.messages import listing

# Old and new names of the same place. T1 and T2 lie within 1 cm of FT9 and FT10.
_PAIRS = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "T1": "FT9", "T2": "FT10"}
SYNONYMS = _PAIRS | {new: old for old, new in _PAIRS.items()}
EARS = ("A1", "A2")

_PREFIX = re.compile(r"^(EEG|POL)[\s_:-]+(?=\S)")
_UNNAMED_REFERENCE = re.compile(r"REF\d*|G\d|RF|\d*")
_OTHER_SIGNALS = {
    "ecg": re.compile(r"E[CK]G"),
    "eog": re.compile(r"EOG|^[LR](OC|OG|EYE)\b|^EYE|^PG[12]\b"),
    "emg": re.compile(r"EMG|^CHIN"),
}


@dataclass(frozen=True)
class Derivation:
    """A label split into its electrode and its reference, in upper case."""

    electrode: str
    reference: str  # "" for the amplifier's own

    @classmethod
    def parse(cls, label: str) -> "Derivation":
        """Strip the prefixes, padding and suffixes that recorders add."""
        text = _PREFIX.sub("", label.strip().upper())
        parts = [part.strip(" .") for part in re.split(r"[-_:/]", text)]
        reference = parts[1] if len(parts) > 1 else ""
        if _UNNAMED_REFERENCE.fullmatch(reference):
            reference = ""
        return cls(parts[0], reference)


def signal_type(label: str) -> str | None:
    """Return "ecg", "eog" or "emg" if the label says so."""
    text = _PREFIX.sub("", label.strip().upper())
    return next((k for k, rule in _OTHER_SIGNALS.items() if rule.search(text)), None)


def match_electrodes(labels: list[str], known: Collection[str]) -> dict[str, str]:
    """Map the labels of electrodes against one reference to names in ``known``."""
    by_upper = {name.strip().upper(): name for name in known}
    # The montage's own spelling wins, whatever it looks like.
    found = {
        label: by_upper[label.upper()] for label in labels if label.upper() in by_upper
    }
    references = dict.fromkeys(found, "")
    for label in labels:
        derivation = Derivation.parse(label)
        name = derivation.electrode
        name = name if name in by_upper else SYNONYMS.get(name, name)
        if label not in found and name in by_upper:
            found[label], references[label] = by_upper[name], derivation.reference
    if not found:
        return {}
    common = _common_reference(references, {*by_upper, *SYNONYMS, *EARS})
    matched: dict[str, str] = {}
    for label, name in found.items():
        if references[label] == common and name not in matched.values():
            matched[label] = name
    return matched


def _common_reference(
    references: Mapping[str, str], electrodes: Collection[str]
) -> str:
    """Return the reference of most channels; refuse a bipolar montage."""
    common, count = Counter(references.values()).most_common(1)[0]
    pairs = [label for label, name in references.items() if name in electrodes]
    if pairs and count < 0.7 * len(references) and (common in electrodes or count < 8):
        raise ValueError(
            f"The EEG is bipolar, or has no common reference ({listing(pairs, 4)}). "
            "Source analysis needs every electrode against the same reference: "
            "export the recording in a referential montage."
        )
    return common
