"""What routings and controls share: a name, and parameters that are stored with a problem."""

from __future__ import annotations

import inspect
from typing import ClassVar

import numpy as np

from tollkit.core.errors import InputError


class Extension:
    """Its public attributes are its parameters, as those of a dataclass are. A stored problem
    passes them to the constructor again, so they must be numbers, text, or lists of those.
    """

    name: ClassVar[str] = ""

    @property
    def parameters(self) -> dict[str, object]:
        """Its public attributes by name, which are stored with a result."""
        return {name: value for name, value in self.__dict__.items() if not name.startswith("_")}

    def _check_storable(self, built_in: type | None) -> None:
        """Refuse what would be saved as something else. `built_in` is the class of that name."""
        kind, own = type(self), self.parameters
        if not self.name or built_in not in (None, kind):
            raise InputError(f"{kind.__name__} needs a name of its own, not {self.name!r}")
        if odd := own.keys() ^ inspect.signature(kind).parameters.keys():
            rule = "its public attributes must be its constructor's arguments"
            raise InputError(f"{self.name!r} could not be stored: {rule}, and {min(odd)} is not")
        for key in (key for key, value in own.items() if not _is_plain(value)):
            raise InputError(f"{key} of {self.name!r} must be a number, text or a list of those")


def _is_plain(value: object) -> bool:
    if isinstance(value, list | tuple | np.ndarray):
        return all(map(_is_plain, value))
    return value is None or np.isscalar(value)
