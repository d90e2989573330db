"""A model as text for other programs."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aldag_jax.data.values import is_number, loose_key
from aldag_jax.errors import AldagError, one_of
from aldag_jax.files import FilePath, write_atomically
from aldag_jax.model.aldag import Aldag, labelled_edges, network_of
from aldag_jax.views.text import visible

# BIF readers find these words even inside names.
_BIF_WORDS = "network|variable|probability|property|table|default|type|discrete"
_NOT_BIF = re.compile(
    rf"[^A-Za-z0-9_]|_(?=x)|^\d(?!\d{{0,8}}$)|^0(?=.)|(?=(?i:{_BIF_WORDS})).", re.ASCII
)
_NOT_MODEL_STRING = re.compile(r"[][|:(){}<>\x00-\x1f]|_(?=x)")
_BRACKETS = {"context": "{%s}", "partial": "(%s)", "context/partial": "({%s})", "local": "<%s>"}


def _escaped(label: Any, forbidden: re.Pattern[str]) -> str:
    return forbidden.sub(lambda match: f"_x{ord(match[0]):02X}_", str(label))


def unescape_name(text: str) -> str:
    """The name or level behind one that `export` escaped, such as "M_x2E__x20_Work"."""
    return re.sub(r"_x([0-9A-F]{2,6})_", lambda match: chr(int(match[1], 16)), text)


def _bif(model: Aldag) -> str:
    def words(labels: Iterable[Any]) -> str:
        return ", ".join(_escaped(label, _NOT_BIF) for label in labels)

    network, lines = network_of(model), ["network aldag {", "}"]
    for variable in network.variables:
        lines += [
            f"variable {words([variable.name])} {{",
            f"  type discrete [ {len(variable.levels)} ] {{ {words(variable.levels)} }};",
            "}",
        ]
    for variable, family, table in zip(network.variables, network.families, network.tables):
        parents = [network.variables[parent] for parent in family.parents]
        given = f" | {words(parent.name for parent in parents)}" if parents else ""
        lines.append(f"probability ( {words([variable.name])}{given} ) {{")
        for situation in np.ndindex(family.stages.shape):
            levels = words(parent.levels[level] for parent, level in zip(parents, situation))
            values = ", ".join(np.format_float_positional(p, trim="0") for p in table[situation])
            lines.append(f"  {f'({levels})' if parents else 'table'} {values};")
        lines.append("}")
    return "\n".join(lines) + "\n"


def _graphml(model: Aldag) -> str:
    import networkx as nx

    graph = nx.DiGraph()
    for name in model.order:
        graph.add_node(visible(name), levels="\n".join(map(visible, model.levels[name])))
    for parent, child, label, lacking in labelled_edges(model):
        graph.add_edge(visible(parent), visible(child), label=label, supported=not lacking)
    stream = io.BytesIO()
    nx.write_graphml(graph, stream)
    return stream.getvalue().decode()


def _model_string(model: Aldag, brackets: dict[str, str]) -> str:
    parents: dict[Any, list[str]] = {name: [] for name in model.order}
    for parent, child, label, _ in labelled_edges(model):
        parents[child].append(brackets.get(label, "%s") % _escaped(parent, _NOT_MODEL_STRING))
    return (
        "".join(
            f"[{_escaped(name, _NOT_MODEL_STRING)}{'|' if own else ''}{':'.join(own)}]"
            for name, own in parents.items()
        )
        + "\n"
    )


def _stages(model: Aldag) -> str:
    rows = []
    for name in model.order:
        subtree = model.subtree(name)
        by_stage = subtree.stage_table().to_numpy(object).reshape(-1, len(subtree.levels), 6)
        situations = np.ndindex(*map(len, subtree.parent_levels))
        for situation, stage, counts in zip(situations, subtree.stages, subtree.counts):
            settings = zip(subtree.parents, subtree.parent_levels, situation)
            text = "; ".join(f"{parent} = {levels[at]}" for parent, levels, at in settings)
            for (_, level, _, *estimate), count in zip(by_stage[stage - 1], counts):
                rows.append([name, text, stage, level, f"{count:.15g}", *estimate])
    columns = ["variable", "situation", "stage", "level", "count", "probability", "lower", "upper"]
    return spreadsheet_csv(pd.DataFrame(rows, columns=columns, dtype=object))


def spreadsheet_csv(frame: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""

    def safe(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip().startswith(tuple("=+-@＝＋－＠"))
        return f"'{value}" if risky and not is_number(loose_key(value)) else value

    def guarded(cells: pd.Series) -> pd.Series:
        if isinstance(cells.dtype, pd.CategoricalDtype):
            return cells.map(safe, na_action="ignore")
        return cells if pd.api.types.is_numeric_dtype(cells) else cells.astype(object).map(safe)

    cells = pd.concat([guarded(column) for _, column in frame.items()], axis=1)
    header = [safe(name) for name in frame.columns]
    return cells.to_csv(
        index=False, header=header, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    )


_WRITERS: dict[str, Callable[[Aldag], str]] = {
    "bif": _bif,
    "graphml": _graphml,
    "bnlearn": lambda model: _model_string(model, {}),
    "stagedtrees": lambda model: _model_string(model, _BRACKETS),
    "edges": lambda model: spreadsheet_csv(model.edges),
    "stages": _stages,
}


def export(model: Aldag, path: FilePath | None = None, *, format: str | None = None) -> str:
    """The model as text, which is also written to `path` if that is given.

    `format` is "bif", "graphml", "bnlearn" or "stagedtrees" (model strings), or "edges" or
    "stages" (CSV). A path that ends in .bif or .graphml implies it.
    """
    if len(set(map(str, network_of(model).names))) < len(model.order):
        raise AldagError("Two variables have names that read alike, such as 1 and '1'. Rename one.")
    format = format or Path(path or "").suffix.lower().removeprefix(".")
    text = _WRITERS[one_of("export format", format, _WRITERS)](model)
    if path is not None:
        write_atomically(path, text)
    return text
