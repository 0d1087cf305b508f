"""The part of the report in which a reader steps through the events. review.js runs it."""

import base64
import hashlib
import json
from importlib.resources import files
from itertools import pairwise

import numpy as np
from scipy.interpolate import RBFInterpolator

from ..._linalg.filters import unit_rows
from ..._linalg.types import Array
from ..results.findings import Findings, Provenance
from ..results.focus import status_of
from ..results.montages import SECTORS, double_banana, sectors_of
from ..results.snippets import DRIFT, PAGE
from ..results.verdict import UNITS
from ..sensors import CENTRE

MAP_PIXELS = 24


def review_page(findings: Findings) -> str:
    """Return HTML that needs no server, no network and no other file."""
    snippets, scan = findings.snippets, findings.provenance
    names, types = np.array(list(scan.channels)), np.array(list(scan.channels.values()))
    foci = [
        {
            "grade": f.grade,
            "times": f.times.round(4).tolist(),
            "heights": f.heights.round(1).tolist(),
            "status": "".join(status[0] for status in status_of(f)),
            "proposed": np.flatnonzero(f.proposed).tolist(),
            "runs": f.runs.round(3).tolist(),
        }
        for f in findings.foci
    ]
    held = snippets.channels
    has_traces = bool(len(snippets.events))
    content = {
        "key": hashlib.sha256(
            json.dumps([scan.recording, scan.start, scan.fingerprint, foci]).encode()
        ).hexdigest(),
        "recording": scan.recording,
        "start": scan.start,
        "fingerprint": scan.fingerprint,
        "sinceMidnight": scan.clock.since_midnight if scan.has_time_of_day else None,
        "pauses": scan.pauses,
        "notes": scan.notes,
        "used": scan.used,
        "filter": _filter_in_words(scan),
        "page": PAGE,
        "foci": foci,
        "unused": (scan.given or {}).get("accepted_unused", []),
        "events": snippets.events.tolist(),
        "starts": snippets.starts.round(4).tolist(),
        "codes": _encoded(snippets.codes, "i1"),
        "steps": _encoded(snippets.steps, "<f4"),
        "shape": snippets.codes.shape,
        "sfreq": snippets.sfreq,
        "auxiliary": [
            [name, len(held) + i] for i, name in enumerate(snippets.auxiliary)
        ],
        "views": _views(names[held].tolist(), types[held], findings.sensors[held])
        if has_traces
        else [],
        "map": _map(types, findings.sensors, snippets.fields) if has_traces else None,
    }
    # No "<" is left, so that no label can end the script.
    data = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    page, *scripts = (
        files(__package__).joinpath(name).read_text(encoding="utf-8")
        for name in ("review.html", "traces.js", "review.js")
    )
    return (
        f'{page}<script type="application/json" id="review-data">{data}</script>'
        f"<script>{''.join(scripts)}</script>"
    )


def _encoded(values: Array, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _filter_in_words(scan: Provenance) -> str:
    top = scan.wide_band[1] if scan.wide_band else scan.sfreq / 2
    notches = "".join(f", notch at {hertz:g} Hz" for hertz in scan.notches)
    return f"{0.5 / DRIFT:g}-{min(top, 100):g} Hz{notches}"


def _views(names: list[str], types: Array, positions: Array) -> list[dict]:
    """List the montages, each as groups of rows.

    A row is a label with its traces. A trace is a pair of channel indices, of which the second
    is subtracted from the first unless it is None.
    """
    views = []
    if eeg := np.flatnonzero(types == "eeg").tolist():
        pairs = [
            [
                [f"{a}-{b}", [[names.index(a), names.index(b)]]]
                for a, b in pairwise(chain)
            ]
            for chain in double_banana([names[i] for i in eeg])
        ]
        if pairs:
            views.append(_view("Longitudinal bipolar", "eeg", pairs))
        # Left, right and midline, each from the front to the back.
        side = np.sign(np.round(positions[:, 0] / 0.02))
        eeg.sort(key=lambda i: -positions[i, 1])
        groups = [
            [[names[i], [[i, None]]] for i in eeg if side[i] == s] for s in (-1, 1, 0)
        ]
        views.append(_view("Average reference", "eeg", groups))
    sectors = sectors_of(positions)
    for kind, title in {"mag": "Magnetometers", "grad": "Gradiometers"}.items():
        groups = [
            [[region, [[i, None] for i in np.flatnonzero(inside).tolist()]]]
            for r, region in enumerate(SECTORS)
            if (inside := (types == kind) & (sectors == r)).any()
        ]
        if groups:
            views.append(_view(title, kind, groups))
    return views


def _view(title: str, kind: str, groups: list[list]) -> dict:
    unit, scale = UNITS[kind]
    return {
        "title": title,
        "unit": unit,
        "scale": scale,
        "negativeUp": kind == "eeg",
        "groups": [group for group in groups if group],
    }


def _map(types: Array, positions: Array, fields: Array) -> dict | None:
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
        "fields": _encoded(fields[:, own], "<f4"),
        "places": flat.round(3).tolist(),
        "weights": weights.round(3).tolist(),
        "signed": kind != "grad",
        "unit": UNITS[kind][0],
        "scale": UNITS[kind][1],
    }
