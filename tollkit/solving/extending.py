"""One way to add any kind of extension."""

from __future__ import annotations

from typing import TypeVar

from tollkit.core.errors import InputError
from tollkit.instances.formats.file_format import FORMATS, FileFormat
from tollkit.models.controls import CONTROLS, Control
from tollkit.models.objectives.measures import OBJECTIVES
from tollkit.models.objectives.objective import Objective
from tollkit.models.routings import ROUTINGS
from tollkit.solvers.backends import BACKENDS, Backend
from tollkit.solvers.static.routing import Routing
from tollkit.solving.method import METHODS, Method

E = TypeVar("E", bound=type[Routing] | type[Control] | Objective | Method | Backend | FileFormat)


def register(extension: E) -> E:
    """Make an extension known by its name: to `solve` and `load`, and in stored results.

    Parameters
    ----------
    extension
        A subclass of `Routing` or `Control`; an `Objective`, `Method`, `Backend` or `FileFormat`.

    Returns
    -------
    The extension, so that this can decorate a class.

    Raises
    ------
    InputError
        If it is none of those, or has the name of a built-in one.
    """
    match extension:
        case type() if issubclass(extension, Routing):
            ROUTINGS.add(extension.name, extension)
        case type() if issubclass(extension, Control):
            CONTROLS.add(extension.name, extension)
        case Objective():
            OBJECTIVES.add(extension.name, extension)
        case Method() if extension.name != "auto":
            METHODS.add(extension.name, (extension,))
        case Backend() if extension.name != "native":
            BACKENDS.add(extension.name, extension)
        case FileFormat():
            FORMATS.add(extension.name, extension)
        case _:
            raise InputError(
                f"{extension!r} cannot be registered: give a subclass of Routing or Control, or an "
                "Objective, Method, Backend or FileFormat with a name of its own"
            )
    return extension
