"""What a clinic's note says of a seizure: that it happens, ends, or does not happen.

Only the words next to "seizure" decide. In "Not responding, seizure" and in "Seizure onset
over left temporal", "not" and "over" belong to other words.
"""

import re
import unicodedata
from itertools import dropwhile, takewhile
from typing import Literal

Meaning = Literal["happens", "ends", "denied"]
BREAK = ","  # stands for any punctuation that ends a phrase


def _set_of(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Labels such as "fnsz" are those of the Temple University Hospital's corpus.
SEIZURE = re.compile(
    r"seizures?|seiz|szs?|szr|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz|ictal\w?|iktal\w*|gtcs?|fbtcs?"
    r"|absences?|convulsi(ons?|ones?|oni|e)|convuls(ao|oes)|\w*anf(all|alle|allet|alles|ald)"
    r"|crises?|crisis?|\w*aanval(len)?|napad\w{0,2}|zachvat\w?|nobeti?|\w*kohtaus|roham"
    r"|приступ\w{0,2}|припад\w{2,3}|судорог\w?|напад|κριση|نوبة|התקף|פרכוס|发作|發作|発作|抽搐|발작"
)
# Words that only describe a seizure, or say that it was seen. They are passed over.
NEUTRAL = _set_of(
    """a an the any of for to de d di du der des van un une el la is was has
    been this that clear obvious definite further more new other typical
    habitual real true evidence sign signs clinical clinically
    electrographic electrographically electroclinical subclinical eeg
    epileptic epileptischer epileptique epileptica focal generalized
    generalised motor nonmotor convulsive nonconvulsive tonic clonic
    myoclonic partial complex activity event events pattern patterns
    discharge discharges detection detector alarm button seen noted observed
    recorded captured detected confirmed here now today yet so far 癫痫 癲癇"""
)
# Words before "seizure" that negate it, or that refer to another time, as "post" does.
DENYING_BEFORE = _set_of(
    """no not non without never false ruleout exclude excluded denies denied
    doubt doubtful unlikely nonepileptic psychogenic pseudo history hx
    previous prior risk inter post pre prae anti after before since between
    kein keine keinen ohne nach vor pas sans aucune apres avant geen zonder
    sin sem nessuna senza ingen bez brak без нет после 无 無 未见 没有"""
)
# Words directly after "seizure" that form a compound, such as "seizure medication".
DENYING_COMPOUND = _set_of(
    """free freedom frei history hx medication medications med meds drug drugs
    precaution precautions risk protocol diary test ruleout 间期 間期 間欠期 后 後 前"""
)
# What denies it if nothing more is said, as in "Seizure: none".
DENYING_AFTER = _set_of(
    """no none not absent negative false unlikely doubtful excluded denied
    ruleout nein keine non nee yok нет なし 없음"""
)
SWITCHES = _set_of("on off enabled disabled started stopped")
ENDING = _set_of(
    """end ends ended ending offset terminated terminates termination ceased
    ceases resolved resolves finished ende beendet vorbei fin fine fim einde
    slut koniec konec конец окончание 结束 結束 終了 종료"""
)
# These end a seizure only if no object follows: "Seizure stops", but not "Sz stops talking".
ENDING_ALONE = _set_of("stop stops stopped off over done")
ADVERBS = _set_of("at after with following spontaneously abruptly")

_NO_SPACES = "|".join(
    sorted(
        (
            word
            for word in (
                *SEIZURE.pattern.split("|"),
                *NEUTRAL | DENYING_BEFORE | DENYING_COMPOUND | DENYING_AFTER | ENDING,
            )
            if unicodedata.east_asian_width(word[0]) == "W"
        ),
        key=len,
        reverse=True,
    )
)
# Spellings that become the words above, once case and accents are gone.
RESPELLED = {
    r"\b(r\s*/\s*o|rul(e|ed|ing)[\s_-]*out)\b": " ruleout ",
    r"\bh\s*/\s*o\b": " history ",
    r"\bw\s*/\s*o\b": " without ",
    r"\bnon[\s_-]*(?=motor|convulsive|epileptic)": "non",
    r"\babsence(?= (of|de|d)\b)": "no",
    r"anfalls(?=\w)": "anfall ",
    r"\b(inter|post|pre|prae|anti|pseudo)(?=i[ck]tal|seizure)": r"\1 ",
    f"({_NO_SPACES})": r" \1 ",
}


def meaning_of(text: str) -> Meaning | None:
    """Return what a note says of a seizure, or None if it mentions none."""
    words = _words(text)
    meanings = {
        _meaning_between(words[:i][::-1], words[i + 1 :])
        for i, word in enumerate(words)
        if SEIZURE.fullmatch(word)
    }
    order: tuple[Meaning, ...] = ("happens", "ends", "denied")
    return next((meaning for meaning in order if meaning in meanings), None)


def _meaning_between(before: list[str], after: list[str]) -> Meaning:
    """Read the words around one mention. Both lists begin with the nearest word."""
    previous = next(dropwhile(_is_neutral, before), "")
    following = next(dropwhile(_is_neutral, after), "")
    # What is said of it may stand after punctuation, as in "Seizure, ended".
    statement = dropwhile(lambda word: word == BREAK or _is_neutral(word), after)
    said, *more = [
        word for word in takewhile(BREAK.__ne__, statement) if not _is_neutral(word)
    ] or [""]
    is_switched = (
        after[:1] in (["detection"], ["detector"]) and said in SWITCHES and not more
    )
    if (
        previous in DENYING_BEFORE
        or following in DENYING_COMPOUND
        or (said in DENYING_AFTER and set(more) <= {"positive", "likely"})
        or is_switched
    ):
        return "denied"
    is_alone = not more or more[0] in ADVERBS
    if (
        previous in ENDING
        or following in ENDING
        or (said in ENDING | ENDING_ALONE and is_alone)
        or (previous in ("stop", "off") and before[-1] == previous and not said)
    ):
        return "ends"
    return "happens"


def _is_neutral(word: str) -> bool:
    return word in NEUTRAL or bool(SEIZURE.fullmatch(word))


def _words(text: str) -> list[str]:
    """Part words such as "SeizureDetection" and "sz_1", and drop case, accents and numbers."""
    text = re.sub(r"([a-z])([A-Z])", r"\1 \2", str(text))
    letters = (
        c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
    )
    text = unicodedata.normalize("NFC", "".join(letters)).lower()
    for pattern, spelling in RESPELLED.items():
        text = re.sub(pattern, spelling, text)
    text = re.sub(r"[,;:!?()\[\]/|。、]|\.(?!\d)|\s-+\s", f" {BREAK} ", text)
    return re.findall(rf"[^\W\d_]+|{BREAK}", text)
