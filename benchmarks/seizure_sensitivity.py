"""How well real seizures are located, and how that depends on each hand-set number.

Usage: python seizure_sensitivity.py DATA TABLE [--vary]

TABLE has the columns ``file`` (within DATA), ``mark``, ``side`` and ``lobe``. Further marks
lie where nothing happens: 30 s before each seizure, and in the middle and at the start of each
healthy person's recording. With ``--vary``, each number is made a third smaller and a third
larger in turn, and the healthy people are left out.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mne_beamplus as bp
from mne_beamplus._spikes.seizures import parameters

SHIPPED = "as shipped"
NOTHING = ("quiet", "middle", "start")
# These only bound the time that is read or left out, or are fixed by a clinical standard.
FIXED = {"READ_AFTER", "MARGIN", "AFTERMATH", "SHORTEST_SCAN", "NORMAL_RHYTHMS"}


def settings() -> dict[str, tuple[str, float]]:
    """Return each changed number under a label. A chance moves by a third of 1 minus it."""
    changed = {}
    for name, value in vars(parameters).items():
        if name.isupper() and name not in FIXED:
            for factor in (2 / 3, 4 / 3):
                anchor = (
                    1.0 if name in ("BASELINE_QUANTILE", "FREQUENCY_CHANGE") else 0.0
                )
                new = anchor + factor * (value - anchor)
                changed[f"{name} {new:.3g}"] = (name, new)
    return changed


@contextmanager
def changed(name: str, value: float) -> Iterator[None]:
    """Set a number in every module that has imported it."""
    with ExitStack() as stack:
        for path, module in list(sys.modules.items()):
            if path.startswith(parameters.__package__) and hasattr(module, name):
                stack.enter_context(mock.patch.object(module, name, value))
        yield


def said_of(row: dict, tried: dict[str, tuple[str, float]]) -> list[dict]:
    """Locate one mark under each setting."""
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    raw = bp.prepare_raw(mne.io.read_raw(row["file"], preload=True))
    if row["side"] == "quiet":
        raw.crop(0, row["mark"] + 29.9)
    mark = {"middle": raw.duration / 2, "start": 1.0}.get(row["side"], row["mark"])
    forward = bp.make_template_forward(raw.info, spacing=8)
    rows = []
    for label, change in ({SHIPPED: ("", 0.0)} | tried).items():
        with changed(*change):
            (seizure,) = bp.locate_seizures(raw, forward, seizures=[mark], n_jobs=1)
        place = max(seizure.lobes, key=seizure.lobes.get) if seizure.lobes else ""
        rows.append(row | {"setting": label, "said": seizure.side, "place": place})
    return rows


def score(table: pd.DataFrame) -> pd.DataFrame:
    """Count, for each setting, the marks of which each statement holds."""
    is_lateral, has_side = (
        table[name].isin(["left", "right"]) for name in ("side", "said")
    )
    checks = {
        "right side": (is_lateral, table.said == table.side),
        "wrong side": (is_lateral, has_side & (table.said != table.side)),
        "side and lobe": (is_lateral, table.place == table.side + " " + table.lobe),
        "bilateral": (table.side == "both", has_side),
        **{kind: (table.side == kind, table.said.notna()) for kind in NOTHING},
    }
    hits = {
        f"{name} /{np.sum(asked & (table.setting == SHIPPED))}": asked & holds
        for name, (asked, holds) in checks.items()
    }
    return pd.DataFrame(hits).groupby(table.setting, sort=False).sum()


def main(data: Path, listing: Path, *flags: str) -> None:
    """Print the counts."""
    seizures = pd.read_csv(listing, sep="\t", keep_default_na=False)
    seizures["file"] = [data / name for name in seizures.file]
    quiet = seizures[seizures.mark >= 60].assign(
        side="quiet", mark=lambda t: t.mark - 30
    )
    healthy = pd.DataFrame({"file": sorted((data / "controls").glob("*.edf"))})
    plain = [healthy.assign(side=kind, lobe="") for kind in NOTHING[1:]]
    marks = pd.concat([seizures, quiet, *plain])
    tried = settings() if "--vary" in flags else {}
    if tried:
        marks = marks[~marks.side.isin(NOTHING[1:])]
    parts = Parallel(-1)(
        delayed(said_of)(row, tried) for row in marks.to_dict("records")
    )
    print(score(pd.DataFrame([row for part in parts for row in part])).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), *sys.argv[3:])
