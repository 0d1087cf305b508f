"""Pieces of HTML, with users' text escaped."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Link(NamedTuple):
    """A cell of a table that leads to another file."""

    text: str
    path: str  # relative to the page


def table(rows: Iterable[Sequence[object]], header: Sequence[str] | None = None) -> str:
    """Return a table; without a header, each row's first cell is its title."""

    def line(cells: Sequence[object], n_titles: int) -> str:
        tags = ["th" if i < n_titles else "td" for i in range(len(cells))]
        parts = (f"<{t}>{_cell(c)}</{t}>" for t, c in zip(tags, cells, strict=True))
        return f"<tr>{''.join(parts)}</tr>"

    head = f"<thead>{line(header, len(header))}</thead>" if header else ""
    body = "".join(line(row, 0 if header else 1) for row in rows)
    return f'<table class="table table-sm table-striped">{head}<tbody>{body}</tbody></table>'


def _cell(value: object) -> str:
    if isinstance(value, Link):
        return f'<a href="{quote(value.path)}">{escape(value.text)}</a>'
    return escape(str(value))


def frame_table(
    frame: "pandas.DataFrame", columns: Mapping[str, tuple[str, str]]
) -> str:
    """Return columns, each given by its title, its name and its format; "" without rows."""
    shown = {title: column for title, column in columns.items() if column[0] in frame}
    rows = [
        [
            "" if missing[name] else form.format(row[name])
            for name, form in shown.values()
        ]
        for row, missing in zip(
            frame.to_dict("records"), frame.isna().to_dict("records"), strict=True
        )
    ]
    return table(rows, list(shown)) if rows else ""


def paragraph(text: str, alert: str | None = None) -> str:
    """Return a paragraph, or a box in one of Bootstrap's alert colours."""
    style = f' class="alert alert-{alert}"' if alert else ""
    return f"<p{style}>{escape(text)}</p>"


def bullets(items: Iterable[str]) -> str:
    """Return a list."""
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"


def details(title: str, html: str) -> str:
    """Return HTML that is folded away under a title."""
    return f"<details><summary>{escape(title)}</summary>{html}</details>"


def picture(figure: "Figure", title: str) -> str:
    """Return a figure as an image that needs no other file."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    content = io.BytesIO()
    # savefig would draw it twice, and MNE's add_figure three times.
    FigureCanvasAgg(figure).print_png(content, pil_kwargs={"compress_level": 3})
    source = f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
    return f'<img class="img-fluid" src="{source}" alt="{escape(title)}">'
