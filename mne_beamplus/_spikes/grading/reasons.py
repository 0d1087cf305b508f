"""The terms of the regression that speak for a cluster and against it, in a reader's words."""

from ..parameters import LONG
from ..records import Features, Grade, Pattern

LEAST_TERM = 0.5  # of the log odds; a smaller term is not worth a sentence
# A term is the sum of measures that pull both ways. So that no sentence contradicts its own
# number, a z-score from HIGH on, and from SEVERAL events on, are never held against a cluster.
HIGH, SEVERAL = 9, 3
FLAG_REASONS = {
    "cardiac": "it follows the ECG, or keeps a steady pulse with a field from afar",
    "ocular": "it has the field of the eyes, or is largest in the EOG",
    "muscle": "it is brief and irregular, among other fast activity, as muscle is",
    "photic": "it follows the flashes of photic stimulation",
    "single-channel": "one sensor alone shows it",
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
        if text and (abs(term) > LEAST_TERM or len(points) < 2):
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
    timing = ""
    if pattern.name == "spike-and-wave":
        timing = f"spikes and slow waves alternate at {pattern.frequency:.1f} Hz"
    elif pattern.name == "periodic":
        timing = "its events recur at nearly regular intervals"
    return {
        "height": (height, "") if features.height >= HIGH else ("", height),
        "number": (number, "") if n >= SEVERAL + minutes / LONG else ("", number),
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
        "eyes": ("", "its field, or the EOG, points to the eyes"),
        "heart": ("", "its pulse, its field or the ECG points to the heart"),
        "normal waves": (
            "",
            "it has the place and sign of vertex waves, lambda waves or POSTS",
        ),
        "flashes": ("", "some of its events follow the flashes"),
    }
