"""A MkDocs hook that adds the notebooks, with their stored output, to the manual."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

_NOTEBOOKS = sorted(
    (Path(__file__).parents[1] / "notebooks").glob("*.ipynb"),
    key=lambda path: int(path.name.partition("-")[0]),
)


def on_config(config: Any) -> None:
    """List them in the navigation."""
    config.nav.insert(-1, {"Notebooks": [f"notebooks/{path.stem}.md" for path in _NOTEBOOKS]})


def on_files(files: Any, config: Any) -> None:
    """Write each as a page, with its pictures."""
    for path in _NOTEBOOKS:
        text, made = MarkdownExporter().from_filename(str(path), {"unique_key": path.stem})
        for name, content in {f"{path.stem}.md": text, **made["outputs"]}.items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
