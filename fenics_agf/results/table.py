"""HTML tables, by which results show themselves in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

MAX_ROWS = 24


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table with all text escaped, and the middle of a long one left out."""
    body = list(rows)
    if len(body) > MAX_ROWS:
        body[MAX_ROWS // 2 : -MAX_ROWS // 2] = [["…"] * len(header)]
    lines = [_row("th", header), *(_row("td", row) for row in body)]
    return f"<table><caption>{escape(caption)}</caption>{''.join(lines)}</table>"


def _row(tag: str, cells: Sequence[object]) -> str:
    texts = (f"{cell:.6g}" if isinstance(cell, float | complex) else str(cell) for cell in cells)
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"
