"""Runs the examples of the manual, and writes what they print beneath them.

    python docs/tools/outputs.py [PAGE ...]

A ``python`` block's output is the ``text`` block that follows it. A ``console`` block holds
``$ tollkit`` commands, each with its output; a line ``...`` there stands for any lines. A block
with a ``title`` is a file, which later examples read. No other block is run. Output is rewritten
only where it no longer agrees, so that timings and rounding make no changes.
"""

import base64
import contextlib
import io
import re
import shlex
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image
from typer.testing import CliRunner

from tollkit.cli.app import app

DOCS = Path(__file__).resolve().parent.parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
NOTEBOOKS = sorted(DOCS.glob("notebooks/*.ipynb"))

_BLOCK = re.compile(
    r'(?ms)^```(?P<kind>\w+)(?: title="(?P<file>[^"]+)")?\n(?P<body>.*?)^```\n'
    r"(?P<shown>\n```text\n(?P<output>.*?)^```\n)?"
)
_NUMBER = re.compile(r"(-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?)")
# The effort of a run differs from machine to machine, and so do its last digits and its residuals.
_EFFORT = re.compile(r"[\d.e+-]+ s, [\d,]+ equilibri(um|a)")
_RELATIVE, _RESIDUAL = 1e-3, 1e-6


def agree(shown: str, printed: str) -> bool:
    """Whether two outputs have the same words, and the same numbers but for rounding."""
    wanted, lines = _lines(shown), _lines(printed)

    def from_here(i: int, j: int) -> bool:
        if i == len(wanted):
            return j == len(lines)
        if wanted[i] == "...":
            return any(from_here(i + 1, k) for k in range(j, len(lines) + 1))
        return j < len(lines) and _same(wanted[i], lines[j]) and from_here(i + 1, j + 1)

    return from_here(0, 0)


def _lines(text: str) -> list[str]:
    return [" ".join(line.split()) for line in _EFFORT.sub("", text).splitlines() if line.strip()]


def _same(shown: str, printed: str) -> bool:
    ours, theirs = _NUMBER.split(shown), _NUMBER.split(printed)
    if ours[::2] != theirs[::2]:
        return False
    for texts in zip(ours[1::2], theirs[1::2], strict=True):
        a, b = (float(text.replace(",", "")) for text in texts)
        digit = 1.01 * 10.0 ** -len(texts[0].partition(".")[2]) if "." in texts[0] else 0
        if abs(a - b) > max(_RELATIVE * abs(a), digit, _RESIDUAL):
            return False
    return True


def renewed_page(text: str) -> str:
    """A page with its examples' true output. They run in the current folder."""
    names: dict[str, object] = {}

    def renew(block: re.Match[str]) -> str:
        if block["file"]:
            Path(block["file"]).parent.mkdir(parents=True, exist_ok=True)
            Path(block["file"]).write_text(block["body"], encoding="utf-8")
        elif block["kind"] == "console":
            return block[0].replace(block["body"], "".join(_session(block["body"])))
        elif block["kind"] == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(block["body"], "the manual", "exec"), names)
            if not agree(block["output"] or "", output := _tidy(printed.getvalue())):
                return f"```python\n{block['body']}```\n" + f"\n```text\n{output}```\n" * bool(
                    output
                )
        return block[0]

    return _BLOCK.sub(renew, text)


def _session(body: str) -> Iterator[str]:
    for command, shown in re.findall(r"(?ms)^\$ tollkit (.*?)\n(.*?)(?=^\$ |\Z)", body):
        outcome = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
        if outcome.exit_code:
            raise RuntimeError(f"tollkit {command} failed:\n{outcome.output}")
        output = _tidy(outcome.stdout)
        yield f"$ tollkit {command}\n{shown if agree(shown, output) else output}"


def _tidy(output: str) -> str:
    return "".join(line.rstrip() + "\n" for line in output.splitlines())


def executed(path: Path) -> nbformat.NotebookNode:
    """A notebook, after a fresh kernel has run it in the current folder."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, record_timing=False, coalesce_streams=True).execute()
    return notebook


def said(notebook: nbformat.NotebookNode) -> str:
    """The text of all of a notebook's outputs. A picture counts as a word."""
    parts = (output.get("data") or {"text/plain": output["text"]} for output in _outputs(notebook))
    return "\n".join("picture" if "image/png" in part else part["text/plain"] for part in parts)


def _outputs(notebook: nbformat.NotebookNode) -> Iterator[nbformat.NotebookNode]:
    return (output for cell in notebook.cells for output in cell.get("outputs", ()))


def small(png: bytes) -> bytes:
    """The picture in few colours, which makes it a third of the size."""
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image = image.quantize(160, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    image.save(file := io.BytesIO(), "png", optimize=True)
    return file.getvalue()


def renew(path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if path.suffix == ".md":
            path.write_text(renewed_page(path.read_text(encoding="utf-8")), encoding="utf-8")
        else:
            notebook = executed(path)
            notebook.metadata.pop("language_info", None)
            for data in (output.get("data", {}) for output in _outputs(notebook)):
                if "image/png" in data:
                    picture = small(base64.b64decode(data["image/png"]))
                    data["image/png"] = base64.b64encode(picture).decode()
            nbformat.write(notebook, path)


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or [*PAGES, *NOTEBOOKS]:
        renew(page)
