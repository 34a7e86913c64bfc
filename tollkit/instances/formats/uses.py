"""Which links cars may use, by GMNS's uses and groups of uses, or by the letters of modes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np

from tollkit.core.arrays import Mask
from tollkit.instances.formats.columns import LINKS
from tollkit.instances.formats.filling import filled_texts
from tollkit.instances.formats.lines import Text
from tollkit.instances.formats.options import current
from tollkit.instances.formats.table import Table, find_table, read_table

#: The files that say what a use is.
DEFINITIONS = ("use_group", "use_definition", "modes")
_CARS = {"all", "auto", "car", "cars", "sov", "drive", "a", "p", "passenger", "motorcar"}
# AequilibraE's own modes.
_LETTERS = {"c": "car", "t": "transit", "w": "walk", "b": "bicycle"}


def closed_to_cars(links: Table, definitions: Mapping[str, Text]) -> tuple[Mask, str]:
    """The links that cars may not use, and why. A blank cell allows all."""
    texts, meanings = filled_texts(links, LINKS, "allowed_uses"), _meanings(definitions)
    allowed = {text: _expand(_words(text), meanings) for text in set(texts) if text}
    barring = sorted(text for text, uses in allowed.items() if not uses & _CARS)
    open_to = {frozenset(uses) for uses in allowed.values() if uses & _CARS}
    current().uses_differ |= len(open_to) + (bool(open_to) and "" in texts) > 1
    reason = (
        f"{links.label('allowed_uses')} is {', '.join(map(repr, barring[:5]))}, with no car in it "
        "(to let cars in, add such a use to use_group.csv, as a group that holds car)"
    )
    return np.isin(texts, barring) if barring else np.zeros(len(links), dtype=bool), reason


def admit_cars(texts: Sequence[str], definitions: Mapping[str, Text]) -> list[bool]:
    """Whether each list of uses has cars in it. A blank one allows all."""
    meanings = _meanings(definitions)
    return [not text or bool(_expand(_words(text), meanings) & _CARS) for text in texts]


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", unicodedata.normalize("NFKC", text).lower()))


def _meanings(definitions: Mapping[str, Text]) -> dict[str, set[str]]:
    """What each group and each letter stands for."""
    meanings: dict[str, set[str]] = {}
    for name, text in definitions.items():
        layouts = {"use_definition": ("mode_id", "use"), "modes": ("mode_id", "mode_name")}
        columns = layouts.get(name, ("use_group", "uses"))
        table = find_table(text, columns) if name in layouts else read_table(text, columns)
        for key, uses in zip(*map(table.texts, columns), strict=True) if table else ():
            meanings.setdefault(key.lower(), set()).update(_words(uses))
    if not any(len(key) == 1 for key in meanings):
        meanings |= {letter: {mode} for letter, mode in _LETTERS.items()}
    return meanings


def _expand(words: set[str], meanings: Mapping[str, set[str]]) -> set[str]:
    """The uses that `words` name. A letter that has a definition loses its usual meaning."""
    uses, seen, waiting = set[str](), set[str](), set(words)
    while waiting:
        seen.add(word := waiting.pop())
        if word in meanings:
            waiting |= meanings[word] - seen
            uses |= {word} & (meanings[word] | (_CARS - {"a", "p"}))
        elif word not in _CARS and all(letter in meanings for letter in word):
            waiting |= set(word) - seen
        else:
            uses.add(word)
    return uses
