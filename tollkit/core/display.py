"""How counts read in a message, and how objects show themselves in a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape
from typing import SupportsInt


def counted(count: SupportsInt, noun: str, one: str = "", several: str = "") -> str:
    """Such as ``1 link is`` and ``1,200 links are``."""
    words = f"1 {noun} {one}" if int(count) == 1 else f"{int(count):,} {noun}s {several}"
    return words.rstrip()


def rounded(value: float, digits: int = 3) -> str:
    """A number to so many significant `digits`, or to a whole one, with thousands separated."""
    if 10**digits - 0.5 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def html_facts(title: str, facts: Mapping[str, object]) -> str:
    """A small table of the `facts` that are single values."""
    rows = "".join(
        f"<tr><th>{escape(name.replace('_', ' '))}</th>"
        f"<td>{escape(f'{value:,.9g}' if isinstance(value, float) else str(value))}</td></tr>"
        for name, value in facts.items()
        if isinstance(value, str | int | float)
    )
    return f"<table><caption>{escape(title)}</caption>{rows}</table>"


def html_instance(name: str, nodes: int, links: int, trips: float, **facts: object) -> str:
    sizes = {"nodes": nodes, "links": links, "trips": float(trips)}
    return html_facts(name, sizes | facts)
