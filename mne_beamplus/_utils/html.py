"""Bits of HTML in which users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape


def table(rows: Iterable[Sequence[object]], header: Sequence[str] | None = None) -> str:
    """Return a table; without a header, each row's first cell is its title."""

    def line(cells: Sequence[object], n_titles: int) -> str:
        tags = ["th" if i < n_titles else "td" for i in range(len(cells))]
        parts = (
            f"<{t}>{escape(str(c))}</{t}>" for t, c in zip(tags, cells, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    head = f"<thead>{line(header, len(header))}</thead>" if header else ""
    body = "".join(line(row, 0 if header else 1) for row in rows)
    return f'<table class="table table-sm table-striped">{head}<tbody>{body}</tbody></table>'


def paragraph(text: str, alert: str | None = None) -> str:
    """Return a paragraph, or a box in one of Bootstrap's alert colours."""
    style = f' class="alert alert-{alert}"' if alert else ""
    return f"<p{style}>{escape(text)}</p>"
