"""Any map in a report, sliced through its peak."""

import base64
import io
from collections.abc import Mapping
from html import escape

import mne
import numpy as np
from matplotlib.colors import to_hex
from matplotlib.image import imsave

from .._linalg.types import Array
from .._utils.html import paragraph
from .overlays import Colours
from .slices import VIEWS, BrainSlices


def peak_of(values: Array, kind: str) -> int:
    """Index the "highest", "lowest" or, of either sign, "largest" finite value."""
    size = {"highest": values, "lowest": -values, "largest": abs(values)}[kind]
    return int(np.where(np.isfinite(size), size, -np.inf).argmax())


def add_map(
    report: mne.Report,
    brain: BrainSlices,
    values: Array,
    about: Mapping[str, str],
    section: str,
) -> None:
    """Add a map that is described by its Name, Label, Quantity and Peak."""
    kind = about["Peak"]
    cut = brain.points[peak_of(values, kind)]
    colours = Colours.of(values, kind)
    panels = [
        _panel(
            brain.pixels(values, colours, normal, cut[normal]),
            normal,
            cut[normal],
            sides,
        )
        for normal, _, _, sides in VIEWS
    ]
    caption = (
        f"{about['Name']}: sliced through the {kind} value, on {brain.description}."
    )
    html = (
        f'<div style="display:flex;gap:4px">{"".join(panels)}</div>'
        f"{_colour_bar(colours, about['Quantity'])}{paragraph(caption)}"
    )
    report.add_html(html, about["Label"], section=section, tags="figure")


def _panel(pixels: Array, normal: int, at: float, sides: str) -> str:
    """Lay one slice out in HTML. A study has many, and Matplotlib takes ten times as long."""
    content = io.BytesIO()
    title = f"{'xyz'[normal]} = {at:.0f} mm"
    imsave(content, pixels[::-1], format="png", pil_kwargs={"compress_level": 1})
    letters = "".join(
        f'<span style="position:absolute;top:2em;{edge}:0.5em;color:white">{side}</span>'
        for edge, side in zip(("left", "right"), sides, strict=True)
    )
    return (
        f'<div style="flex:{pixels.shape[1] / len(pixels):.3f};position:relative;'
        f'text-align:center">{title}<img style="width:100%" alt="{title}" '
        f'src="data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}">'
        f"{letters}</div>"
    )


def _colour_bar(colours: Colours, title: str) -> str:
    levels = np.linspace(*colours.scale.get_clim(), 9)
    shades = ",".join(map(to_hex, colours.scale.to_rgba(levels)))
    return (
        f'<p style="text-align:center;margin:6px">{escape(title)}: {levels[0]:.3g} <span '
        'style="display:inline-block;width:16em;height:1em;vertical-align:middle;'
        f'background:linear-gradient(to right,{shades})"></span> {levels[-1]:.3g}</p>'
    )
