"""Read clinical channel labels, such as ``EEG FP1-REF``, ``Fc5.`` or ``EKG``."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ..._utils.messages import listing

# Old and new names of the same place. T1 and T2 lie within 1 cm of FT9 and FT10.
_PAIRS = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "T1": "FT9", "T2": "FT10"}
SYNONYMS = _PAIRS | {new: old for old, new in _PAIRS.items()}
EARS = ("A1", "A2")
TEN_TWENTY = (
    *("FP1", "F7", "T7", "P7", "O1", "F3", "C3", "P3"),
    *("FP2", "F8", "T8", "P8", "O2", "F4", "C4", "P4"),
    *("FZ", "CZ", "PZ"),
)
# Cyrillic and Greek capitals that look like Latin ones, and the Cyrillic ones as they appear
# when Windows-1251 is read as Latin-1, which is what happens to an EDF header.
_LOOK_ALIKES = str.maketrans(
    "\u0410\u0421\u041c\u041e\u0420\u0422\u0391\u039c\u039f\u03a1\u03a4\u0396"
    "\xc0\xd1\xcc\xce\xd0\xd2",
    "ACMOPTAMOPTZACMOPT",
)
_LOCAL_REFERENCE = re.compile(r"LAP\w*|.*LAPLAC.*|CSD|SD|SRC|SOURCE|HJORTH|LAR")

# The name of an electrode in the 10-05 system, or of an ear or a mastoid.
_ELECTRODE = re.compile(r"(FP|AF|FC|FT|CP|TP|PO|[FCTPOIN])(Z|10|[1-9])|[AM][12]")
_NUMBERED = re.compile(r"([A-Z']+)\s*0*(\d+)")
_PREFIX = re.compile(r"^(EEG|POL)[\s_:-]+(?=\S)")
_UNNAMED_REFERENCE = re.compile(r"REF\d*|G\d|RF|\d*")
_OTHER_SIGNALS = {
    "ecg": re.compile(r"E[CK]G"),
    "eog": re.compile(r"EOG|^[LR](OC|OG|EYE)\b|^EYE|^PG[12]\b"),
    "emg": re.compile(r"EMG|^CHIN"),
}
NO_COMMON_REFERENCE = (
    "say that each electrode is against its neighbours (a Laplacian), so there is no common "
    "reference and its weights are not known. Export the EEG in a referential montage."
)


@dataclass(frozen=True)
class Derivation:
    """A label split into its electrode and its reference, in upper case."""

    electrode: str
    reference: str  # "" for the amplifier's own

    @classmethod
    def parse(cls, label: str) -> "Derivation":
        """Strip the prefixes, padding and suffixes that recorders add."""
        text = (
            unicodedata.normalize("NFKC", label).strip().upper().translate(_LOOK_ALIKES)
        )
        text = re.sub(r"^([A-Z]{1,2}) (?=(Z|\d+)\b)", r"\1", _PREFIX.sub("", text))
        parts = [part.strip(" .)") for part in re.split(r"[-_:/(=\u2013]", text)]
        if len(parts) > 1 and SYNONYMS.get(parts[0]) == parts[1]:  # as in T7/T3
            del parts[1]
        reference = parts[1] if len(parts) > 1 else ""
        if _UNNAMED_REFERENCE.fullmatch(reference):
            reference = ""
        return cls(parts[0], reference)


def with_letter_o(labels: Sequence[str]) -> dict[str, str]:
    """Correct a 0 typed for an O, as in ``P0z``, unless the labels really are numbered."""
    if any(
        re.search(r"(?<![A-Z\d])(0[34]|[CF]0[34])\b", label.upper()) for label in labels
    ):
        return {}
    zero = re.compile(r"(?<![a-z\d])0(?=[12z]\b)|(?<=\bp)0(?=[3478z]\b)", re.IGNORECASE)
    taken = {Derivation.parse(label).electrode for label in labels}
    spelled = {label: zero.sub("O", label) for label in labels}
    return {
        old: new
        for old, new in spelled.items()
        if new != old
        and not signal_type(old)
        and _ELECTRODE.fullmatch(electrode := Derivation.parse(new).electrode)
        and (electrode == Derivation.parse(old).electrode or electrode not in taken)
        and not {"O1", "O2"} <= taken
    }


def missing_from_cap(names: Collection[str]) -> list[str]:
    """List the few 10-20 electrodes that a cap lacks. Many caps have no midline at all."""
    have = {Derivation.parse(name).electrode for name in names}
    missing = [name for name in TEN_TWENTY if not {name, SYNONYMS.get(name)} & have]
    if len(missing) > 4 or missing == ["FZ", "CZ", "PZ"]:
        return []
    return [name.capitalize() for name in missing]


def is_local_reference(reference: str) -> bool:
    """Tell whether each electrode is against its own neighbours."""
    return bool(_LOCAL_REFERENCE.fullmatch(reference.strip().upper()))


def signal_type(label: str) -> str | None:
    """Return "ecg", "eog" or "emg" if the label says so."""
    text = _PREFIX.sub("", label.strip().upper())
    return next((k for k, rule in _OTHER_SIGNALS.items() if rule.search(text)), None)


def match_electrodes(labels: list[str], known: Collection[str]) -> dict[str, str]:
    """Map the labels of electrodes against one reference to names in ``known``."""
    by_upper = {name.strip().upper(): name for name in known}
    # A label that matches the montage exactly is taken as it is, without parsing.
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
    refuse_pairs(labels)
    common = Counter(references.values()).most_common(1)[0][0]
    matched: dict[str, str] = {}
    for label, name in found.items():
        if references[label] == common and name not in matched.values():
            matched[label] = name
    return matched


def electrode_pairs(labels: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Return each label's two electrodes if the EEG has no common reference, else nothing."""
    parsed = {label: Derivation.parse(label) for label in labels}
    scalp = {
        label: one
        for label, one in parsed.items()
        if _ELECTRODE.fullmatch(one.electrode)
    }
    pairs = {
        label: (one.electrode, one.reference)
        for label, one in scalp.items()
        if _ELECTRODE.fullmatch(one.reference) and one.reference != one.electrode
    }
    if not pairs:
        return {}
    common, count = Counter(one.reference for one in scalp.values()).most_common(1)[0]
    # If each side is referenced to its own ear, there are two references with about half of the
    # channels each. That does not count as a common reference.
    referential = count >= 0.7 * len(scalp) or (
        count >= 8 and not _ELECTRODE.fullmatch(common)
    )
    return {} if referential else pairs


def refuse_pairs(labels: Sequence[str]) -> None:
    """Raise if the EEG has no common reference."""
    local = [
        label
        for label in labels
        if is_local_reference(Derivation.parse(label).reference)
    ]
    if len(local) > len(labels) / 2:
        raise ValueError(f"The labels ({listing(local, 4)}) {NO_COMMON_REFERENCE}")
    if pairs := list(electrode_pairs(labels)):
        raise ValueError(
            f"The EEG is bipolar, or has no common reference ({listing(pairs, 4)}). Call "
            "prepare_raw, which turns the pairs into electrodes, and use its result."
        )


def other_system(labels: Sequence[str], matched: Collection[str]) -> str | None:
    """Say what the labels seem to be, if the ``matched`` ones only look like 10-05 names."""
    names = {label: Derivation.parse(label).electrode for label in labels}
    series: dict[str, dict[int, bool]] = {}
    for label, name in names.items():
        if found := _NUMBERED.fullmatch(name):
            series.setdefault(found[1], {})[int(found[2])] = label in matched
    n_unknown = {
        key: sum(not known for known in row.values()) for key, row in series.items()
    }
    # Names such as O3 beside O2, or C7 beside C6, are numbered contacts and not 10-05
    # positions.
    run_on = any(
        n_unknown[key] >= 2 and any(row.values()) and {1, 2, 3, 4} <= set(row)
        for key, row in series.items()
    )
    outnumbered = len(matched) < 8 and sum(n_unknown.values()) >= max(
        8, 3 * len(matched)
    )
    no_midline = not any(names[label].endswith("Z") for label in matched)
    shafts = [
        row
        for row in series.values()
        if set(range(1, 7)) <= set(row) and any(row.values())
    ]
    only_shafts = shafts and no_midline and sum(map(len, shafts)) > 0.9 * len(matched)
    if not (
        run_on
        or outnumbered
        or only_shafts
        or (len(series.get("A", ())) > 3 and no_midline)
    ):
        return None
    if len(series.get("E", ())) > 20:
        return "an EGI net"
    if len(series.get("A", ())) > 20:
        return "a BioSemi cap"
    return "depth contacts, which cannot be scanned, or a numbered cap"
