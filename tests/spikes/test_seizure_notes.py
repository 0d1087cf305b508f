"""Which notes and rows of a table mark a seizure."""

import mne
import numpy as np
import pytest

from mne_beamplus._spikes.seizures.notes import seizure_marks
from mne_beamplus._spikes.seizures.wording import meaning_of

NOTES = {
    "happens": """Seizure | sz | seizure_onset | SZ start | ictal | SeizureDetection | Anfall
        | crise | Sz#2 | SZ1 | Anfallsbeginn | Début de crise | fnsz | EEG seizure? | Absence
        | Seizure, no response | Not responding, seizure | not responding during seizure
        | Focal non-motor seizure | non-convulsive seizure | Seizure onset over left temporal
        | Seizure over right hemisphere | Sz stops talking | Seizure, stops eating
        | Seizure, rescue medication given | Seizure - medication given | sz_foc_ia
        | Seizure, memory test | No aura. Seizure | seizure without awareness | possible sz
        | Seizure, not aware | sz, falls off chair | Krampfanfall | convulsión | convulsão
        | приступ | Начало приступа | 癫痫发作 | てんかん発作 | 발작 | napad | nöbet
        | seizure 2 after seizure 1 ended | Seizure starts, no end seen""",
    "ends": """SZ end | seizure_offset | End of seizure | Seizure over | Seizure stops
        | Seizure stopped after midazolam | Sz ended, patient talks | Seizure: end | sz off
        | EEG seizure end | Anfallsende | fin de crise | конец приступа | 发作结束 | Stop sz""",
    "denied": """No seizure | interictal | Inter-ictal spike | post ictal | PreIctal
        | not a seizure | non-epileptic seizure | kein Anfall | pas de crise | seizure free
        | SeizureDetection off | anti-seizure medication | r/o seizure | Rule out seizure
        | seizure ruled out | Seizure: none | false seizure detection | no EEG seizure seen
        | no evidence of seizure activity | Seizure not confirmed | seizure unlikely
        | history of seizures | seizure precautions in place | seizure button test | anfallsfrei
        | absence of seizures | pseudoseizure | sin convulsiones | нет приступа | 无发作
        | 发作间期 | 発作なし | Button pressed, no sz""",
    None: "size 3 | Eyes closed | absence of alpha | bckg | end | no",
}


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        (text.strip(), meaning)
        for meaning in NOTES
        for text in NOTES[meaning].split("|")
    ],
)
def test_what_a_note_says(text, meaning):
    assert meaning_of(text) == meaning


def noted(*notes):
    raw = mne.io.RawArray(np.zeros((1, 9000)), mne.create_info(1, 10.0), first_samp=500)
    return raw.set_annotations(mne.Annotations(*zip(*notes, strict=True)))


def spans(seizures, raw):
    return [(mark.onset, mark.end) for mark in seizure_marks(seizures, raw)[0]]


def test_the_notes_of_one_episode_are_one_mark():
    raw = noted(
        (100, 0, "SZ start"),
        (104, 1, "Seizure"),
        (160, 0, "SZ end"),
        (400, 45, "seizure"),
        (430, 0, "ictal"),
        (700, 0, "sz"),
    )
    assert spans("auto", raw) == [(100, 160), (400, 445), (700, None)]
    assert spans(["SZ start", "SZ end"], raw) == [(100, 160)]
    assert spans([105, 100], raw) == [(100, None), (105, None)]
    assert spans(None, raw) == spans([], raw) == []


def test_notes_are_listed_if_not_taken_and_never_dropped_if_given():
    raw = noted((50, 0, "SZ end"), (100, 0, "r/o seizure"), (200, 0, "Eyes closed"))
    assert seizure_marks("auto", raw) == (
        [],
        ["'SZ end' at 50.0 s", "'r/o seizure' at 100.0 s"],
    )
    assert spans(["SZ end", "r/o seizure"], raw) == [(50, None), (100, None)]


@pytest.mark.parametrize("column", ["eventType", "event_type", "trial_type"])
def test_background_rows_are_no_seizures(tmp_path, column):
    raw, path = noted((1, 0, "x")), tmp_path / "events.tsv"
    path.write_text(
        f"onset\tduration\t{column}\n0\t35\tbckg\n35\t20\tsz_gen\n55\t9\tBCKG\n"
    )
    assert spans(path, raw) == [(35, 55)]
    path.write_text(f"onset\tduration\t{column}\n0\t900\tbckg\n")
    assert spans(path, raw) == []
