"""What routings and controls share: a name, and parameters that are stored with a problem."""

from __future__ import annotations

from typing import ClassVar


class Extension:
    """Its public attributes are its parameters, as those of a dataclass are. A stored problem
    passes them to the constructor again, so they must be numbers, text, or lists of those.
    """

    name: ClassVar[str] = ""

    @property
    def parameters(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if not name.startswith("_")}
