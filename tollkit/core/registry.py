"""Where each kind of extension is found by its name."""

from __future__ import annotations

import importlib
from collections import UserDict
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from typing import Generic, TypeVar

from tollkit.core.errors import InputError, unknown

T = TypeVar("T")

#: Installed packages list the modules that register their extensions under this entry point.
PLUGINS = "tollkit.plugins"


class Registry(UserDict[str, T], Generic[T]):
    """The extensions of one `kind`.

    The modules `built_in` register tollkit's own, and are imported when the first is looked for.
    Plug-ins are imported when a name is not among those.
    """

    def __init__(self, kind: str, *built_in: str) -> None:
        super().__init__()
        self._kind, self._modules, self._own = kind, list(built_in), set[str]()

    def add(self, name: str, item: T, *, built_in: bool = False) -> T:
        """Register `item`. It replaces one of the same name, as when a notebook is run again."""
        if not isinstance(name, str) or not name:
            raise InputError(f"a {self._kind} needs a name")
        if built_in:
            self._own.add(name)
        elif self.is_built_in(name):
            raise InputError(f"{name!r} names a built-in {self._kind}; give yours another name")
        self.data[name] = item
        return item

    def is_built_in(self, name: str) -> bool:
        self._load()
        return name in self._own

    def find(self, name: object) -> T:
        """The one called `name`, or an error that lists them all."""
        if not isinstance(name, str) or name not in self:
            hint = "One of your own must first be given to tollkit.register"
            raise InputError(f"{unknown(self._kind, name, self)}. {hint}")
        return self.data[name]

    def __contains__(self, name: object) -> bool:
        self._load()
        if name not in self.data:
            load_plugins()
        return name in self.data

    def __missing__(self, name: str) -> T:
        if name not in self:
            raise KeyError(name)
        return self.data[name]

    def __iter__(self) -> Iterator[str]:
        self._load()
        return iter(self.data)

    def _load(self) -> None:
        for module in self._modules:
            importlib.import_module(module)


@cache
def _plugins() -> list[metadata.EntryPoint]:
    return list(metadata.entry_points(group=PLUGINS))


def load_plugins() -> None:
    """Import each installed plug-in, once."""
    while _plugins():
        _plugins().pop().load()
