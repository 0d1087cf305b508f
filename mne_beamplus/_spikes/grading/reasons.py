"""The terms of the log odds that speak for a cluster and against it, in a reader's words."""

from ..parameters import COUNTED_MINUTES
from ..records import Features, Grade, Pattern
from .measures import cause_measures

LEAST_TERM = 0.5  # of the log odds; a smaller term is not worth a sentence
# A term sums several measures, which may have opposite signs. So that no sentence contradicts
# the number that it quotes, a z-score of at least HIGH_ZSCORE, or at least SEVERAL_EVENTS
# events (more in a long recording), is never given as a reason against.
HIGH_ZSCORE, SEVERAL_EVENTS = 9, 3
FLAG_REASONS = {
    "cardiac": "it follows the ECG, or keeps a steady pulse with a field from afar",
    "ocular": "it has the field of the eyes, or is largest in the EOG",
    "muscle": "it is brief and irregular, among other fast activity, as muscle is",
    "photic": "it follows the flashes of photic stimulation",
    "single-channel": "one sensor alone shows it",
}
MAX_SENTENCES = 3  # sentences for a cluster, and as many against it
# For each topic its sentence, and the measures of which one must exceed a value.
MIMICS = {
    "eyes": (
        "its field, or the EOG, points to the eyes",
        {"field of the eyes": 0.7, "larger in the EOG": 0.3},
    ),
    "heart": (
        "its pulse, or the ECG, points to the heart",
        {
            "steady pulse without an ECG": 0.2,
            "locked to the ECG": 0.3,
        },
    ),
    "normal waves": (
        "it has the place and sign of vertex waves, lambda waves or POSTS",
        {"negative at the vertex": 0.3, "positive at the back": 0.3},
    ),
    "flashes": ("some of its events follow the flashes", {"locked to flashes": 0.3}),
}


def reasons(features: Features, grade: Grade, pattern: Pattern) -> tuple[str, ...]:
    """Return short sentences: first those that agree with the grade, by their weight."""
    points = [(False, FLAG_REASONS[flag]) for flag in grade.flags]
    if grade.accepted:
        points.append((True, f"the review accepted {grade.accepted} of its events"))
    sentences = _sentences(features, pattern)
    terms = sorted(grade.terms.items(), key=lambda item: -abs(item[1]))
    for topic, term in terms:
        text = sentences[topic][term < 0]
        has_room = sum(good == (term >= 0) for good, _ in points) < MAX_SENTENCES
        if text and has_room and (abs(term) > LEAST_TERM or len(points) < 2):
            points.append((term >= 0, text))
    points.sort(key=lambda point: point[0] != (grade.name == "likely"))
    return tuple(f"{'For' if good else 'Against'}: {text}." for good, text in points)


def _sentences(features: Features, pattern: Pattern) -> dict[str, tuple[str, str]]:
    """Return for each topic what is said for a cluster, and what against it."""
    n, minutes = features.count, features.minutes
    length = f"{minutes:.0f} minutes" if minutes >= 1.5 else f"{60 * minutes:.0f} s"
    number = f"it has {n} event{'' if n == 1 else 's'} in {length}"
    if features.n_faint:
        number += f", beside {features.n_faint} below the threshold"
    height = (
        f"it is {features.height:.0f} times as high as the background through its own "
        f"filter, and {features.prominence:.1f} times at the sensors"
    )
    lasts = f"it lasts {1e3 * features.shape.width:.0f} ms"
    measures, timing = cause_measures(features), ""
    if pattern.name == "spike-and-wave":
        timing = f"spikes and slow waves alternate at {pattern.frequency:.1f} Hz"
    elif pattern.name == "periodic":
        timing = "its events recur at nearly regular intervals"
    return {
        "height": (height, "") if features.height >= HIGH_ZSCORE else ("", height),
        "number": (number, "")
        if n >= SEVERAL_EVENTS + minutes / COUNTED_MINUTES
        else ("", number),
        "shape": (
            f"{lasts}, and has the shape of a discharge",
            f"{lasts}, and its shape is more usual for other events",
        ),
        "slow wave": (
            "it has more of a slow wave after it than its mimics have",
            "it has no clear slow wave that follows it alone",
        ),
        "background": (
            "it stands apart from the activity around it",
            "like waves or fast activity surround it",
        ),
        "likeness": (
            "its events are alike" if n > 1 else "",
            "its events differ from each other" if n > 1 else "",
        ),
        "field": (
            "its field is usual for a discharge",
            "its field is more usual for other events",
        ),
        "timing": (timing, timing),
        # An artefact is named only if one of its own measures exceeds its threshold.
        **{
            topic: (
                "",
                text
                if any(measures[name] > least for name, least in signs.items())
                else "",
            )
            for topic, (text, signs) in MIMICS.items()
        },
    }
