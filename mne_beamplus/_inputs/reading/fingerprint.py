"""A short text that tells one recording's signal from another's.

It notes whether the power rises or falls from each quarter of a second to the next, in a few
excerpts. That is robust to a change of format, reference, rate or filter, and to the loss of a
few channels. It says nothing about the person.
"""

import re

import numpy as np

from .reader import Reader

STARTS = (0, 8, 16, 32, 128, 512)  # seconds; a recording may begin with a calibration
N_BITS, STEP = 32, 0.24  # of one excerpt, and the seconds of each
BAND = (8.0, 30.0)  # Hz
# Two signals are the same above this share of equal bits. Chance gives a half.
SAME = 0.7
_FORM = re.compile(r"(eeg|mag|grad)((?:-[0-9a-f]{8})+)")


def fingerprint(reader: Reader) -> str:
    """Return the text, which is empty for a recording of under eight seconds."""
    sfreq = reader.sfreq
    types = np.array(reader.info.get_channel_types())
    length = max(round(STEP * sfreq), 2)
    windows = np.round(np.arange(N_BITS + 1) * STEP * sfreq).astype(int)
    windows = windows[:, None] + np.arange(length)
    hertz = np.fft.rfftfreq(length - 1, 1 / sfreq)
    in_band = (hertz >= BAND[0]) & (hertz <= BAND[1])
    parts = {kind: kind for kind in ("eeg", "mag", "grad") if kind in types}
    for start in STARTS:
        first = round(start * sfreq)
        if first + windows.max() >= reader.n_times:
            break
        data = reader.read(np.arange(len(types)), first, first + windows.max() + 1)
        for kind in parts:
            own = np.nan_to_num(data[types == kind], posinf=0, neginf=0)
            if kind == "eeg":
                own -= np.median(own, axis=0)
            spectra = np.fft.rfft(np.diff(own[:, windows]) * np.hanning(length - 1))
            power = np.sum(abs(spectra[..., in_band]) ** 2, axis=2)
            rises = np.median(np.diff(np.log(power + 1e-60)), axis=0) > 0
            parts[kind] += f"-{np.packbits(rises).tobytes().hex()}"
    return " ".join(text for text in parts.values() if "-" in text)


def likeness(ours: str, theirs: str) -> float | None:
    """Return the share of equal bits in a typical excerpt, or None if none can be compared."""
    ours_, theirs_ = dict(_FORM.findall(ours)), dict(_FORM.findall(theirs))
    shares = [
        1 - (int(a, 16) ^ int(b, 16)).bit_count() / N_BITS
        for kind in ours_.keys() & theirs_.keys()
        for a, b in zip(
            ours_[kind].split("-")[1:], theirs_[kind].split("-")[1:], strict=False
        )
        if int(a, 16) and int(b, 16)  # or else it is flat
    ]
    # The mean settles ties, so that a recording is more like itself than like its copy.
    return float(0.99 * np.median(shares) + 0.01 * np.mean(shares)) if shares else None
