"""
From files to a reviewed summary
================================

No laboratory takes a detector's word. This tutorial scans two runs of one person, applies
a reader's decisions, and sums the runs up. It needs no download.
"""

# %%
# Two EDF files
# -------------
# They are simulated here. The left focus is in both runs, and the right one only in the second.

from pathlib import Path

import matplotlib.pyplot as plt
import mne
import pandas as pd

import mne_beamplus as bp

left, right = [-0.05, 0.02, 0.04], [0.04, 0.05, 0.07]
for seed, (name, pos) in enumerate(
    {"morning": [left], "evening": [left, right]}.items()
):
    raw = bp.simulate_spikes(
        pos=pos, rate=12, duration=60, artefacts=True, seed=seed
    ).raw
    raw.pick("eeg").export(f"{name}.edf", overwrite=True)

# %%
# Scan
# ----
# ``mne-beamplus spikes morning.edf --out morning`` does the same, and writes the report.

raws = {
    name: bp.prepare_raw(mne.io.read_raw(f"{name}.edf"))
    for name in ("morning", "evening")
}
forward = bp.make_template_forward(raws["morning"].info, spacing=10)
scans = {name: bp.scan_spikes(raw, forward) for name, raw in raws.items()}
scans["morning"].save("morning", overwrite=True)
scans["morning"].report().save(
    "morning/report.html", open_browser=False, overwrite=True
)
print(scans["morning"].verdict)

# %%
# Review
# ------
# Open the report, step through the events with ``j``, and accept (``a``) or reject (``r``)
# each. "Save as TSV" then writes a table with the columns ``onset`` and ``status``. Here we
# write one ourselves, which rejects all that is not likely, and the two weakest marks.

marks = pd.read_csv("morning/spikes.tsv", sep="\t")
marks["status"] = [
    "accepted" if grade == "likely" else "rejected" for grade in marks.grade
]
marks.loc[marks[marks.grade == "likely"].nsmallest(2, "height_sd").index, "status"] = (
    "rejected"
)
marks.to_csv("reviewed.tsv", sep="\t", index=False)

# %%
# Only the events that are left are fitted again. On the command line, this is
# ``--events reviewed.tsv``.

scans["morning"] = bp.scan_spikes(raws["morning"], forward, events=Path("reviewed.tsv"))
print(scans["morning"].verdict)

# %%
# Sum up
# ------
# Foci are matched across the runs.

summary = bp.combine_scans(scans)
summary.save("summary", overwrite=True)
print(summary.verdict)

counts = {
    focus.region: focus.counts for focus in summary.foci if focus.grade == "likely"
}
pd.DataFrame(counts, index=list(scans)).plot.bar(rot=0, ylabel="Events", ylim=(0, 16))
plt.show()
