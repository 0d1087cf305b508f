"""The part of the report in which a reader steps through the events. review.js runs it."""

import base64
import hashlib
import json
from importlib.resources import files
from itertools import pairwise

import numpy as np
from scipy.interpolate import RBFInterpolator

from ..._inputs.clinical.labels import SYNONYMS, Derivation
from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..results.findings import Findings
from ..results.focus import focus_name
from ..results.verdict import UNITS
from ..sensors import CENTRE

# The longitudinal bipolar montage: the temporal, the parasagittal and the midline chains.
CHAINS = (
    "FP1 F7 T7 P7 O1",
    "FP2 F8 T8 P8 O2",
    "FP1 F3 C3 P3 O1",
    "FP2 F4 C4 P4 O2",
    "FZ CZ PZ",
)
MAP_PIXELS = 24
# In the head frame: the directions around which MEG sensors are grouped.
SECTORS = {
    f"{side} {name}": (sign * x, y, z)
    for name, (x, y, z) in {
        "frontal": (0.4, 0.8, 0.4),
        "temporal": (1, 0, 0),
        "parietal": (0.4, -0.2, 0.9),
        "occipital": (0.4, -0.9, 0.1),
    }.items()
    for side, sign in (("Left", -1), ("Right", 1))
}


def review_page(findings: Findings) -> str:
    """Return HTML that needs no server, no network and no other file."""
    snippets, provenance = findings.snippets, findings.provenance
    names, types = (
        list(provenance.channels),
        np.array(list(provenance.channels.values())),
    )
    foci = [
        {
            "name": focus_name(i),
            "grade": f.grade,
            "times": f.times.round(4).tolist(),
            "heights": f.heights.round(1).tolist(),
        }
        for i, f in enumerate(findings.foci)
    ]
    content = {
        "key": hashlib.sha256(
            json.dumps([provenance.recording, provenance.start, foci]).encode()
        ).hexdigest(),
        "foci": foci,
        "events": snippets.events.tolist(),
        "codes": base64.b64encode(snippets.codes.tobytes()).decode(),
        "steps": base64.b64encode(snippets.steps.astype("<f4").tobytes()).decode(),
        "shape": snippets.codes.shape,
        "sfreq": snippets.sfreq,
        "auxiliary": {
            name: len(names) + i for i, name in enumerate(snippets.auxiliary)
        },
        "views": _views(names, types, findings.sensors) if len(snippets.events) else [],
        "map": _map(types, findings.sensors) if len(snippets.events) else None,
    }
    # No "<" is left, so that no label can end the script.
    data = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    page, script = (
        files(__package__).joinpath(name).read_text(encoding="utf-8")
        for name in ("review.html", "review.js")
    )
    return (
        f'{page}<script type="application/json" id="review-data">{data}</script>'
        f"<script>{script}</script>"
    )


def _views(names: list[str], types: Array, positions: Array) -> list[dict]:
    """List the montages. A row is a label with traces, each a channel less another or None."""
    views = []
    if len(eeg := np.flatnonzero(types == "eeg").tolist()):
        keys = {i: Derivation.parse(names[i]).electrode for i in eeg}
        index = {SYNONYMS.get(key, key): i for i, key in keys.items()} | {
            key: i for i, key in keys.items()
        }
        chains = [
            [index[key] for key in chain.split() if key in index] for chain in CHAINS
        ]
        pairs = [
            [f"{names[a]}-{names[b]}", [[a, b]]]
            for chain in chains
            for a, b in pairwise(chain)
        ]
        # Left, right and midline, each from the front to the back.
        side = np.sign(np.round(positions[:, 0] / 0.02)) % 3
        order = sorted(eeg, key=lambda i: (-side[i], -positions[i, 1]))
        if len(pairs) >= 8:
            views.append(_view("Longitudinal bipolar", "eeg", pairs))
        views.append(
            _view("Average reference", "eeg", [[names[i], [[i, None]]] for i in order])
        )
    for kind, title in {"mag": "Magnetometers", "grad": "Gradiometers"}.items():
        if len(own := np.flatnonzero(types == kind)):
            nearest = (
                unit_rows(positions[own] - CENTRE)
                @ unit_rows(np.array(list(SECTORS.values()))).T
            ).argmax(axis=1)
            rows = [
                [region, [[i, None] for i in own[nearest == r].tolist()]]
                for r, region in enumerate(SECTORS)
            ]
            views.append(_view(title, kind, [row for row in rows if row[1]]))
    return views


def _view(title: str, kind: str, rows: list[list]) -> dict:
    unit, scale = UNITS[kind]
    return {
        "title": title,
        "unit": unit,
        "scale": scale,
        "negativeUp": kind == "eeg",
        "rows": rows,
    }


def _map(types: Array, positions: Array) -> dict | None:
    """Return the weights that turn sensors' values into a disc's pixels, seen from above."""
    kind = next(kind for kind in UNITS if kind in types)
    own = np.flatnonzero(types == kind)
    away = unit_rows(positions[own] - CENTRE)
    flat = unit_rows(away[:, :2]) * np.arccos(away[:, 2:].clip(-1, 1))
    if (
        len(own) < 4
        or not np.isfinite(flat).all()
        or np.linalg.matrix_rank(flat - flat[0], 1e-3) < 2
    ):
        return None
    flat /= 1.05 * np.linalg.norm(flat, axis=1).max()
    axis = np.linspace(-1, 1, MAP_PIXELS)
    pixels = np.stack(np.meshgrid(axis, -axis), axis=-1).reshape(-1, 2)
    weights = RBFInterpolator(flat, np.eye(len(own)), smoothing=1e-3)(pixels)
    return {
        "channels": own.tolist(),
        "places": flat.round(3).tolist(),
        "weights": weights.round(3).tolist(),
        "signed": kind != "grad",
        "unit": UNITS[kind][0],
        "scale": UNITS[kind][1],
    }
