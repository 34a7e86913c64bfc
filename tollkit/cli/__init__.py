"""The command line. Heavy libraries are imported inside the commands, so that help is quick."""

from tollkit.cli.app import main

__all__ = ["main"]
