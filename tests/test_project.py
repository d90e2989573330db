"""The layers, the public names, and the examples in the docs."""

import ast
import re
import shlex

import pytest

import aldag_jax as ax
from tests.helpers import ROOT

LAYERS = ["kernels", "data", "model", "search", "evaluation", "views", "cli"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    above = {f"aldag_jax.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]}
    forbidden = above | ({"pandas"} if layer == "kernels" else set())
    for path in (ROOT / "aldag_jax" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or alias.name for alias in node.names]
                assert not {".".join(name.split(".")[:2]) for name in names} & forbidden, path


def test_every_public_name_exists_and_is_documented():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    homed = {name for names in ax._HOMES.values() for name in names}
    assert homed - {"AldagClassifier"} == set(ax.__all__) - {"__version__"}
    for name in ax.__all__:
        assert getattr(ax, name) is not None and f"`{name}" in reference, name
    for name in dir(ax.Aldag):
        assert name.startswith("_") or f"`{name}" in reference, name


def test_every_flag_is_documented():
    from aldag_jax.cli import aldag

    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    for name, command in aldag.commands.items():
        assert f"`aldag {name}" in reference
        for flag in (parameter.opts[-1] for parameter in command.params):
            assert not flag.startswith("-") or flag in reference, flag


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page, target)


@pytest.mark.filterwarnings("ignore::aldag_jax.AldagWarning")
@pytest.mark.parametrize(
    "page", ["README.md", "docs/tutorial.md", "docs/labels.md", "docs/queries.md"]
)
def test_the_examples_run_and_print_what_the_page_shows(page, aldag, capsys):
    for extra in ("pygraphviz", "optax", "sklearn"):
        pytest.importorskip(extra)
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    names, printed = {}, ""
    assert any(kind == "python" for kind, _ in blocks)
    for kind, block in blocks:
        if kind == "python":
            exec(block, names)
            printed = capsys.readouterr().out
        elif kind == "sh":
            printed = ""
            for line in block.replace("\\\n", " ").splitlines():
                if line.startswith("aldag "):
                    status, out, err = aldag(*shlex.split(line, comments=True)[1:])
                    assert status == 0, err
                    printed += err + out
        elif kind == "text":
            for line in block.splitlines():
                assert " ".join(line.split()).strip("… ") in " ".join(printed.split()), printed
