"""The report of the group level."""

import mne
import numpy as np
import pandas
from matplotlib.figure import Figure

from .._anatomy.map_report import add_map
from .._anatomy.slices import BrainSlices
from .._linalg.types import Array
from .._spikes.report.first_screen import NOTICE
from .._utils.html import paragraph, table
from .group_maps import Space, Stack
from .statistics import ALPHA, ClusterTest

TITLES = {
    "peaks": "Each map's peak",
    "foci": "Likely and uncertain foci",
    "seizures": "Seizures",
}
MOST_SHOWN = 3  # clusters of one test, unless more are significant
NOT_A_PLACE = (
    "A cluster's p-value says that the two sides of the ratio differ somewhere. It does not "
    "locate the difference, so neither the cluster's extent nor its peak is proven. Each map "
    "is tested by itself, with no correction for the number of maps."
)


def group_report(
    stacks: dict[str, Stack],
    means: dict[str, Array],
    grid: Space,
    tests: dict[str, ClusterTest],
    frames: dict[str, pandas.DataFrame],
    notes: list[str],
) -> mne.Report:
    """Show the clusters first, and then the tables and the mean maps."""
    report = mne.Report(title="Group", image_format="png", verbose="error")
    notice = NOTICE.split(". ")[0] + ". Positions are MNI305 (fsaverage)."
    parts = [
        paragraph(notice, "warning"),
        *(paragraph(text, "danger") for text in notes),
    ]
    report.add_html("".join(parts), "Notice", tags="summary")
    if tests:
        clusters = frames["clusters"]
        rank = clusters.groupby(
            ["model", "desc", "task", "datatype"], dropna=False
        ).cumcount()
        shown = clusters[(rank < MOST_SHOWN) | (clusters.p < ALPHA)]
        cautions = dict.fromkeys(
            test.caution for test in tests.values() if test.caution
        )
        parts = [paragraph(text, "danger") for text in cautions]
        parts.append(
            paragraph(
                f"{np.sum(clusters.p < ALPHA)} of {len(clusters)} cluster(s) have a p under "
                f"{ALPHA}. group_clusters.tsv lists them all. {NOT_A_PLACE}"
            )
        )
        report.add_html("".join([*parts, _table(shown)]), "Clusters", tags="summary")
    for test in tests.values():
        if test.clusters:
            _add_test(report, test)
    for name, title in TITLES.items():
        if name in frames:
            frame = frames[name]
            shown = frame.query("grade != 'unlikely'") if name == "foci" else frame
            report.add_html(_table(shown), title, tags="summary")
    brain = BrainSlices(grid.sources, None)
    for stem, stack in stacks.items():
        name = (
            f"{stack.about['Name']}, mean of {len(stack.participants)} participant(s)"
        )
        add_map(
            report, brain, means[stem], stack.about | {"Name": name}, _section(stack)
        )
    return report


def _section(stack: Stack) -> str:
    return stack.about["Task"].replace("_", ", ") + stack.about["Method"]


def _table(frame: pandas.DataFrame) -> str:
    frame = frame.dropna(axis=1, how="all").fillna("n/a")
    rows = [
        [f"{cell:.4g}" if isinstance(cell, float) else cell for cell in row]
        for row in frame.to_numpy()
    ]
    return table(rows, list(frame.columns))


def _add_test(report: mne.Report, test: ClusterTest) -> None:
    """Add each significant cluster, or else the first, with each participant's effect."""
    stack = test.stack
    brain = BrainSlices(stack.space.sources, None)
    for i, cluster in enumerate(test.significant or test.clusters[:1]):
        figure = Figure(figsize=(10, 5.5), layout="constrained")
        above, below = figure.subfigures(2, squeeze=False, height_ratios=[3.3, 2.2])[
            :, 0
        ]
        t = np.zeros_like(test.t)
        t[cluster] = test.t[cluster]
        least = abs(t[cluster]).min()
        brain.plot(
            t, "t", brain.points[test.peak_of(cluster)], [], "largest", above, least / 2
        )
        ax = below.subplots()
        ax.axhline(0, color="grey", linewidth=0.8)
        ax.plot(test.effects[:, cluster].mean(axis=1), "o")
        ax.set_xticks(range(len(test.effects)), stack.participants, rotation=90)
        ax.set(xlabel="Participant", ylabel="Mean log ratio")
        verdict = "under" if test.p[i] < ALPHA else "not under"
        report.add_figure(
            figure,
            f"{stack.about['Label']}, cluster {i + 1}",
            caption=f"The cluster has {len(cluster)} sources and p = {test.p[i]:.3g}, which is "
            f"{verdict} {ALPHA}. Each participant's effect is the mean over those sources. "
            "They were chosen for their effect, so this overstates it.",
            section=f"Clusters of {_section(stack)}",
            tags="figure",
        )
