"""What the studies share: timing, and writing tables and figures."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import click
import pandas as pd

DOCS = Path(__file__).parent.parent / "docs"


def once(function: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def out_folder(name: str) -> Any:
    def make(context: click.Context, parameter: click.Parameter, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    kind = click.Path(file_okay=False, path_type=Path)
    default = Path("out", name)
    return click.option("--out", type=kind, default=default, callback=make, show_default=True)


def pyplot() -> ModuleType:
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot

    return matplotlib.pyplot


def markdown_table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def frame_table(frame: pd.DataFrame) -> str:
    return markdown_table(list(frame.columns), frame.astype(object).to_numpy().tolist())


def replace_block(page: Path, name: str, text: str) -> None:
    """Rewrite what stands between the page's two markers of this name."""
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, found, rest = page.read_text("utf-8").partition(start)
    if not found or end not in rest:
        raise click.ClickException(f"{page} lacks the markers {start} and {end}.")
    page.write_text(f"{before}{start}\n{text}\n{end}{rest.partition(end)[2]}", "utf-8")
