"""Turn a bipolar recording into one of electrodes, with what it lacks projected out."""

import tempfile
from collections.abc import Iterable

import mne
import numpy as np
from scipy.sparse.csgraph import connected_components

from .._inputs.clinical.edf import edf_joins
from .._inputs.clinical.labels import EARS, SYNONYMS
from .._inputs.reading.reader import Reader
from .._inputs.stretches import VALUES_PER_READ, annotate, cut
from .._linalg.types import Array
from .._utils.messages import listing, logger, warn

N_PROBES = 30  # seconds from all over the recording, on which the pairs are judged
DEAD = 0.03  # of the typical pair's size
# Pairs that form a loop must add up to less than this share of the typical pair.
OPEN_LOOP = 0.2
MOST_IN_MEMORY = 2**24  # values


def unpaired(raw: mne.io.BaseRaw, pairs: dict[str, tuple[str, str]]) -> mne.io.BaseRaw:
    """Return a loaded recording in which electrodes, as yet unplaced, stand for the pairs."""
    reader = Reader(raw)
    good = [label for label in pairs if label not in raw.info["bads"]]
    probes = _probes(
        reader, np.array([raw.ch_names.index(label) for label in good], dtype=int)
    )
    sizes = np.median(abs(probes), axis=1)
    live = sizes >= DEAD * np.median(sizes)
    if not live.all():
        warn(f"Left out, dead: {listing(np.compress(~live, good).tolist())}.")
    good = np.compress(live, good).tolist()
    probes = probes[live]

    names, incidence = _incidence([pairs[label] for label in good])
    inverse = np.linalg.pinv(incidence)
    misfit = np.median(abs(probes - incidence @ inverse @ probes), axis=1)
    if (at_odds := misfit > OPEN_LOOP * np.median(sizes)).any():
        warn(
            f"The pairs {listing(np.compress(at_odds, good).tolist())} form a loop that "
            "does not add up to zero, so one is faulty or mislabelled. Add it to info['bads']."
        )
    chain = connected_components(incidence.T @ incidence != 0)[1]
    # The ears link electrodes, but have no place on the model.
    used = ~np.isin(names, EARS)
    used &= np.bincount(chain, used)[chain] > 1
    if not used.any():
        raise ValueError("No pair of scalp electrodes is good. Check info['bads'].")
    names = np.compress(used, names).tolist()
    chain = chain[used]
    inverse = inverse[used]

    others = [
        name for name in raw.ch_names if name not in pairs and name.upper() not in names
    ]
    picks = np.array([raw.ch_names.index(name) for name in (*good, *others)])
    kinds = [mne.channel_type(raw.info, i) for i in picks[len(good) :]]
    if {"mag", "grad"} & set(kinds):
        raise ValueError("Bipolar EEG cannot be used with MEG. Pick one of the two.")
    pieces = (
        reader.read(picks, *span)
        for span in cut(reader.span(), VALUES_PER_READ // len(picks))
    )
    data = _gathered(
        (
            np.vstack([inverse @ piece[: len(good)], piece[len(good) :]])
            for piece in pieces
        ),
        (len(names) + len(others), reader.n_times),
    )
    types = ["eeg"] * len(names) + ["misc" if kind == "eeg" else kind for kind in kinds]
    header = mne.create_info([*names, *others], reader.sfreq, types)
    kept = {
        key: reader.info[key]
        for key in ("highpass", "lowpass", "line_freq", "meas_date")
    }
    result = mne.io.RawArray(
        data, mne.Info({**header, **kept}), raw.first_samp, verbose="error"
    )
    result.info["bads"] = [name for name in raw.info["bads"] if name in others]
    result.filenames = raw.filenames[:1]
    notes = raw.annotations
    times = [
        *zip(
            notes.onset - raw.first_time, notes.duration, notes.description, strict=True
        ),
        *(  # The result keeps only the first file's name, so the joins must be annotated.
            (time, 0.0, "EDGE boundary")
            for time in edf_joins(raw)
            if 0 < time < raw.duration and len(raw.filenames) > 1
        ),
    ]
    result.set_annotations(annotate(raw.info["meas_date"], raw.first_time, times))
    chains = [np.compress(chain == i, names).tolist() for i in np.unique(chain)]
    logger.info(
        f"{len(good)} pairs give {len(names)} electrodes in {len(chains)} chain(s)"
    )
    return result.add_proj([_level_of(members) for members in chains], verbose="error")


def _gathered(pieces: Iterable[Array], shape: tuple[int, int]) -> Array:
    """Concatenate pieces. A long result is memory-mapped to a temporary file."""
    if shape[0] * shape[1] <= MOST_IN_MEMORY:
        return np.hstack(list(pieces))
    try:
        with tempfile.TemporaryFile() as file:
            for piece in pieces:
                file.write(piece.tobytes("F"))
            file.flush()
            return np.asarray(np.memmap(file, float, "r+", shape=shape, order="F"))
    except OSError as error:
        raise OSError(
            f"The electrodes of this bipolar recording need {8e-9 * shape[0] * shape[1]:.1f} "
            f"GB in {tempfile.gettempdir()} ({error}). Crop it, or set TMPDIR to a larger disk."
        ) from error


def _probes(reader: Reader, picks: Array) -> Array:
    """Return single seconds from all over the recording, each without its mean."""
    if not len(picks):
        raise ValueError("Every pair of electrodes is marked bad. Check info['bads'].")
    spans = cut(reader.span(), round(reader.sfreq))
    pieces = [
        reader.read(picks, *span) for span in spans[:: max(len(spans) // N_PROBES, 1)]
    ]
    return np.nan_to_num(np.hstack([x - x.mean(axis=1, keepdims=True) for x in pieces]))


def _incidence(pairs: list[tuple[str, str]]) -> tuple[list[str], Array]:
    """Return the electrodes, and the matrix that takes their potentials to the pairs."""
    names: list[str] = []
    for name in (name for pair in pairs for name in pair):
        if name not in names and SYNONYMS.get(name) not in names:
            names.append(name)
    matrix = np.zeros((len(pairs), len(names)))
    for row, pair in zip(matrix, pairs, strict=True):
        for name, sign in zip(pair, (1, -1), strict=True):
            row[names.index(name if name in names else SYNONYMS[name])] += sign
    return names, matrix


def _level_of(chain: list[str]) -> mne.Projection:
    """Return the projector that removes the common potential of some electrodes."""
    row = np.full((1, len(chain)), len(chain) ** -0.5)
    data = {
        "nrow": 1,
        "ncol": len(chain),
        "row_names": None,
        "col_names": chain,
        "data": row,
    }
    return mne.Projection(data=data, desc=f"Bipolar chain of {chain[0]}")
