"""Text, tables and figures as HTML. Whatever comes from a user is escaped here."""

from __future__ import annotations

import base64
import hashlib
import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

_NUMBER = re.compile(r"[-+<]?([\d,.]+(e[-+]?\d+)?%?|inf)?")
# A figure is wide if it has so many pixels across.
_WIDE = 1100


def asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def document(title: str, body: Iterable[str], script: str = "") -> str:
    """A whole page, in ASCII. The browser is told to fetch nothing, and to run only `script`."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">' * bool(script),
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<link rel="icon" href="data:,">{tag("title", title)}',
        f"<style>{asset('page.css')}</style></head><body>",
        *body,
        f"<script>{script}</script>" * bool(script),
        "</body></html>\n",
    ]
    return "\n".join(filter(None, parts)).encode("ascii", "xmlcharrefreplace").decode()


def tag(name: str, text: str, kind: str = "") -> str:
    """An element of the class `kind`, which holds `text`."""
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{escape(text)}</{name}>"


def table(head: Sequence[str] | None, rows: Sequence[Sequence[str]]) -> str:
    """Columns of numbers are set flush right. A row of one cell spans the table."""
    full = [row for row in rows if len(row) > 1]
    kinds = ["number" * all(map(_NUMBER.fullmatch, own)) for own in zip(*full, strict=True)]

    def line(name: str, row: Sequence[str]) -> str:
        if len(row) == 1:
            return f'<tr><td colspan="{max(len(kinds), 1)}">{escape(row[0])}</td></tr>'
        cells = zip(row, kinds or [""] * len(row), strict=True)
        return f"<tr>{''.join(tag(name, cell, kind) for cell, kind in cells)}</tr>"

    top = "" if head is None else f"<thead>{line('th', head)}</thead>"
    body = "".join(line("td", row) for row in rows)
    return f'<div class="table"><table>{top}<tbody>{body}</tbody></table></div>'


def picture(png: bytes, caption: str) -> str:
    wide = ' class="wide"' * (int.from_bytes(png[16:20]) > _WIDE)
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = f'<img alt="{escape(caption)}" src="{source}">'
    return f"<figure{wide}>{tag('figcaption', caption)}{image}</figure>"
