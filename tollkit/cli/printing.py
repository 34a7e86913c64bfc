"""Results as text for people."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tollkit.models.results.result import Result


def summary(result: Result) -> str:
    """What was found, what is proved, and the main rows."""
    from tollkit.studies.summary import blocks, headline, notes

    parts = [headline(result), *map(aligned, blocks(result).values())]
    parts.append([f"Note: {note}" for note in notes(result)])
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def aligned(rows: Sequence[Sequence[object]], *, left: int = 1) -> list[str]:
    """Rows as columns of text, the first `left` of them flush left and the others flush right."""
    cells = [[_text(value) for value in row] for row in rows]
    full = [row for row in cells if len(row) > 1]
    widths = [max(map(len, column)) for column in zip(*full, strict=True)]
    pads = [str.ljust if k < left else str.rjust for k in range(len(widths))]
    padded = (zip(pads, row, widths, strict=False) for row in cells)
    return ["  ".join(pad(cell, width) for pad, cell, width in row).rstrip() for row in padded]


def _text(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
