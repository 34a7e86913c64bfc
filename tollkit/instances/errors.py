"""The errors under their public names. A lazy package can list only names from its own files."""

from tollkit.core.errors import InputError, InputWarning, RunError

__all__ = ["InputError", "InputWarning", "RunError"]
