"""The report of a spike scan."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from os import PathLike

import mne
import numpy as np
from matplotlib.figure import Figure

from ..._anatomy.slices import BrainSlices
from ..._anatomy.views import plot_surfaces, slice_scroller
from ..._utils.figures import report_figure
from ..._utils.html import bullets, details, frame_table, paragraph, picture, table
from ..._utils.messages import listing, progress
from ..results.findings import Findings
from ..results.focus import Focus, has_spread
from ..results.rates import has_stages
from ..results.tables import foci_table
from ..results.verdict import count_of, lobes_as_text
from .brain import brain_of, image_at_peak, plot_focus
from .figures import events_of, plot_events, plot_g2_over_time, plot_sensors
from .first_screen import first_screen
from .over_time import STRIP_CAPTION, plot_rates, plot_strip
from .review_page import review_page
from .seizure_page import add_seizures, without_empty_lesion

COLUMNS = {
    "Focus": ("focus", "{}"),
    "Grade": ("grade", "{}"),
    "Region": ("region", "{}"),
    "Events": ("n_spikes", "{}"),
    "Width (ms)": ("width_ms", "{:.0f}"),
    "Pattern": ("pattern", "{}"),
    "Hz": ("frequency_hz", "{:.1f}"),
    "Largest at": ("electrode", "{}"),
    **{f"{axis} (mm)": (f"{axis}_mm", "{:.0f}") for axis in "xyz"},
    "Radius (mm)": ("radius_mm", "{:.0f}"),
    "Lesion (mm)": ("lesion_mm", "{:.0f}"),
    "Fit (%)": ("gof_percent", "{:.0f}"),
    "Moment (nA·m)": ("amplitude_nAm", "{:.0f}"),
    "g2": ("g2", "{:.1f}"),
    "Flags": ("flags", "{}"),
}
MAP_CAPTIONS = {
    "g2": "Excess kurtosis of the whole recording: favours rare, large spikes.",
    "sum": "The sum of the windows' positive g2: favours frequent spikes.",
    "max": "The largest g2 of any window.",
    "pseudo-z": "Power over noise power: shows any activity, spiky or not.",
}


def spike_report(
    findings: Findings, subjects_dir: str | PathLike[str] | None
) -> mne.Report:
    """Build the report."""
    foci = findings.foci
    brain = brain_of(findings, subjects_dir)
    report = mne.Report(title="Spike scan", image_format="png", verbose="error")
    report.add_html(first_screen(findings, brain), "Verdict", tags="summary")
    if foci:
        report.add_html(review_page(findings), "Review", tags="review")
    _add_over_time(report, findings)
    add_seizures(report, findings, brain)
    folded = []
    for i, focus in progress(enumerate(foci), len(foci), "Report"):
        if focus.grade == "unlikely":
            marks = count_of(len(focus.times), "event", "events")
            title = f"Focus {i + 1}: {', '.join([marks, *focus.flags])}"
            folded.append(details(title, bullets(focus.reasons)))
            continue
        add = partial(report.add_html, section=f"Focus {i + 1} ({focus.grade})")
        add(bullets(focus.reasons), "Reasons", tags="summary")
        if not focus.generalised:
            html = picture(plot_focus(findings, brain, i), "Position") + paragraph(
                _position(focus)
            )
            if findings.images and focus.grade == "likely":
                height = findings.sources.to_world(focus.pos)[2]
                scroller = slice_scroller(brain, image_at_peak(findings, i), height)
                html += details("Scroll through the slices", scroller)
            add(html, "Position", tags="figure")
        caption = (
            f"{_event_bands(findings.provenance.wide_band)} Events of opposite sign are "
            "turned over. Traces are the sensors with the largest peak. EEG is against the "
            "average, and negative up."
        )
        html = picture(plot_events(*events_of(findings, i)), f"Events of focus {i + 1}")
        add(html + paragraph(caption), "Events", tags="figure")
    if folded:
        html = paragraph("The review above has their traces and fields.") + "".join(
            folded
        )
        report.add_html(html, "Unlikely foci", tags="summary")
    if foci:
        report.add_html(_numbers(findings), "All foci in numbers", tags="summary")
        caption = (
            f"Windows of {findings.provenance.window:g} s at each focus's peak. Red ticks "
            "are the marks, and grey spans were left out."
        )
        shown = [focus for focus in foci if focus.grade != "unlikely"] or foci
        figure = plot_g2_over_time(
            findings.provenance, shown, findings.window_times, findings.window_g2
        )
        html = picture(figure, "g2 over time") + paragraph(caption)
        report.add_html(html, "g2 over time", section="Maps", tags="figure")
    for figure, title, caption, section in _overviews(findings, brain):
        html = picture(figure, title) + paragraph(caption)
        report.add_html(html, title, section=section, tags="figure")
    report.add_html(_methods(findings), "What was used and dropped", tags="methods")
    return report


def _add_over_time(report: mne.Report, findings: Findings) -> None:
    """Add the strip of rhythms, and the rates where there are hours or stages to compare."""
    add = partial(report.add_html, section="The whole recording", tags="figure")
    if findings.strip is not None:
        html = picture(plot_strip(findings, findings.strip), "Rhythms over time")
        add(html + paragraph(STRIP_CAPTION), "Rhythms")
    scan = findings.provenance
    for by, has_some in {
        "hour": scan.span[1] > 3600,
        "stage": has_stages(scan),
    }.items():
        if has_some and any(focus.grade != "unlikely" for focus in findings.foci):
            figure = plot_rates(findings, by, report_figure(2.6))
            add(picture(figure, f"Rates by {by}"), f"Rates by {by}")


def _overviews(
    findings: Findings, brain: BrainSlices
) -> Iterator[tuple[Figure, str, str, str]]:
    """Yield the maps and the sensors, with title, caption and section."""
    for name, meaning in MAP_CAPTIONS.items():
        values = findings.maps[name].data[:, 0]
        figure = brain.plot(values, name, brain.points[values.argmax()], [])
        yield figure, name, f"{meaning} Sliced through its maximum.", "Maps"
    if surfaces := plot_surfaces(brain):
        gap = findings.provenance.head_fit
        caption = (
            "The inner skull (red) must hold the brain, and the scalp (blue) must follow the "
            "skin. The face is left out. "
        ) + (
            "No digitised points were used, so the sensors are placed by their names or their "
            "fiducials, and the radii allow for that."
            if gap is None
            else f"The digitised points lie {1e3 * gap:.1f} mm from the scalp (median), which "
            "the radii allow for."
        )
        yield surfaces, "Head model", caption, "Head"
    if len(findings.sensors):
        figure, gap = plot_sensors(findings)
        caption = (
            "Red dots are electrodes, blue squares MEG sensors, and grey dots sources."
        )
        if gap is not None:
            caption += (
                f" After the fit of turn and size, the electrodes lie {1e3 * gap:.0f} "
                "mm from the template's scalp (median). The head model moves them onto it."
            )
        yield figure, "Sensors on the head", caption, "Head"


def _position(focus: Focus) -> str:
    """Say where a focus is, and how sure that is."""
    parts = [
        "The colours are the sLORETA image of this focus's mean event. The large dot is its "
        f"dipole ({focus.gof:.0f} % fit), whose line points along the current. White dots are "
        "the dipoles of single events or, if those are weak, of small averages."
    ]
    if np.isfinite(focus.radius):
        parts.append(
            f"The circle, of {1e3 * focus.radius:.0f} mm, holds the source nine times in ten."
        )
    if focus.lobes:
        parts.append(f"The chances of the lobes are: {lobes_as_text(focus.lobes)}.")
    if focus.region:
        parts.append(f"The nearest region is the {focus.region}.")
    if focus.nearby_regions:
        parts.append(f"The next nearest are: {'; '.join(focus.nearby_regions[:3])}.")
    if focus.onset_pos is not None:
        apart = 1e3 * np.linalg.norm(focus.onset_pos - focus.pos)
        meaning = (
            "more than noise explains, so the discharge may spread along the green line"
            if has_spread(focus)
            else "which noise explains"
        )
        parts.append(f"At half the rise the dipole is {apart:.0f} mm away, {meaning}.")
    return " ".join(parts)


def _numbers(findings: Findings) -> str:
    """Tabulate the coordinates and the other numbers of all foci."""
    listed = foci_table(findings).astype({"region": object})
    listed.loc[listed.generalised.astype(bool), "region"] = "generalised"
    listed.loc[listed.generalised.astype(bool), ["x_mm", "y_mm", "z_mm"]] = np.nan
    frame = "MNI305 (fsaverage)" if findings.sources.subject == "fsaverage" else "MRI"
    return frame_table(without_empty_lesion(listed), COLUMNS) + paragraph(
        f"Positions are {frame} coordinates: x to the right, y to the front, z up."
    )


def _time_used(findings: Findings) -> str:
    (start, stop), used = findings.provenance.span, findings.provenance.used
    return f"{np.diff(used).sum():.1f} s used between {start:.1f} and {stop:.1f} s"


def _band(limits: list[float] | None) -> str:
    return "Unfiltered" if limits is None else "{:g}-{:g} Hz".format(*limits)


def _event_bands(virtual: list[float] | None) -> str:
    if virtual is None:
        return "The data are unfiltered, and the mean is without its linear drift."
    return (
        f"The virtual sensor holds {_band(virtual)}, and the mean holds "
        f"{_band([0, virtual[1]])} without its linear drift."
    )


def _grouped(reasons: dict[str, str]) -> str:
    groups = [
        f"{reason}: {', '.join(name for name in reasons if reasons[name] == reason)}"
        for reason in dict.fromkeys(reasons.values())
    ]
    return "; ".join(groups) or "none"


def _methods(findings: Findings) -> str:
    used, sources = findings.provenance, findings.sources
    counts = Counter(used.channels.values())
    return table(
        [
            (
                "Time",
                f"{_time_used(findings)}, in {len(used.used)} stretch(es). BAD spans, flat "
                "spans and the filter's ringing at each edge are left out.",
            ),
            *(
                (
                    f"Left out, as {why}",
                    listing([f"{a:.1f}-{b:.1f} s" for a, b in spans]),
                )
                for why, spans in used.left_out.items()
            ),
            (
                "Clock",
                "Seconds of stored data from the first sample; pauses do not count.",
            ),
            (
                "Band of the kurtosis maps",
                f"{_band(used.band)}, scanned at {used.scan_sfreq:g} of {used.sfreq:g} Hz",
            ),
            (
                "Mains hum removed",
                ", ".join(f"{f:g} Hz" for f in used.notches) or "none",
            ),
            (
                "Channels used",
                ", ".join(f"{n} {kind.upper()}" for kind, n in counts.items()),
            ),
            ("Channels dropped", _grouped(used.dropped)),
            ("Other channels", _grouped(used.other_channels)),
            ("Rank", ", ".join(f"{kind.upper()} {n}" for kind, n in used.rank.items())),
            ("Noise model", used.noise),
            ("Covariance error", f"at most {used.covariance_error:.0%}"),
            (
                "Sources",
                f"{len(sources):,} ({sources.kind}), {1e3 * sources.spacing:.1f} mm apart, "
                f"subject {sources.subject or 'unknown'}",
            ),
            (
                "Positions",
                "fitted off the grid" if used.off_grid else "some or all on the grid",
            ),
            (
                "Settings",
                f"window {used.window:g} s, threshold {used.threshold:g} SD, reg {used.reg:g}",
            ),
            ("Software", ", ".join(f"{name} {v}" for name, v in used.versions.items())),
        ]
    )
