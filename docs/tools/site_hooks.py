"""MkDocs hooks: mathematics becomes MathML, which needs no network, and notebooks become pages."""

import html
import json
import re
from collections.abc import Iterator

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_MATHEMATICS = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')


class _Notebook(File):
    def is_documentation_page(self) -> bool:
        return True


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for file in [file for file in files if file.src_uri.endswith(".ipynb")]:
        files.remove(file)
        files.append(_Notebook(file.src_uri, file.src_dir, file.dest_dir, file.use_directory_urls))
    return files


def on_page_read_source(page: Page, config: MkDocsConfig) -> str | None:
    if not isinstance(page.file, _Notebook):
        return None
    cells = json.loads(page.file.content_string)["cells"]
    source = f"This page is the notebook `docs/{page.file.src_uri}`."
    return "\n\n".join([*(part for cell in cells for part in _markdown(cell)), "---", source])


def _markdown(cell: dict) -> Iterator[str]:
    source = "".join(cell["source"])
    yield source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"
    for output in cell.get("outputs", ()):
        data = output.get("data") or {"text/plain": output["text"]}
        if "image/png" in data:
            yield f"![The cell's figure](data:image/png;base64,{data['image/png'].strip()})"
        else:
            yield f"```text\n{''.join(data['text/plain']).rstrip()}\n```"


def on_page_markdown(markdown: str, **_: object) -> str:
    """A ``math`` block is how GitHub takes an equation."""
    return re.sub(r"(?ms)^```math\n(.*?)^```", r"$$\n\1$$", markdown)


def on_page_content(content: str, **_: object) -> str:
    def typeset(found: re.Match[str]) -> str:
        display = "block" if found[1] == "div" else "inline"
        # Equations that stand side by side go on lines of their own on a narrow screen.
        parts = html.unescape(found[2]).split(r"\qquad")
        mathml = "".join(convert(part.strip(), display=display) for part in parts)
        return f'<{found[1]} class="mathematics">{mathml}</{found[1]}>'

    return _MATHEMATICS.sub(typeset, content)
