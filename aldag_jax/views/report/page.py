"""`report`: the page, from the answer at the top to the details at the end."""

import base64
import hashlib
from collections.abc import Mapping
from importlib import resources
from typing import Any

import pandas as pd

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.formats.sources import Source
from aldag_jax.data.item_scales import read_scales
from aldag_jax.errors import AldagError
from aldag_jax.evaluation.validation import Validation
from aldag_jax.files import FilePath, write_atomically
from aldag_jax.model.aldag import Aldag, network_of, summary
from aldag_jax.model.posterior import Posterior
from aldag_jax.version import __version__
from aldag_jax.views.exports import spreadsheet_csv
from aldag_jax.views.report import appendix
from aldag_jax.views.report.methods import methods_paragraph, python_call
from aldag_jax.views.report.of_model import model_contents
from aldag_jax.views.report.of_posterior import posterior_contents
from aldag_jax.views.report.parts import download, folded, hint
from aldag_jax.views.text import as_html

_MOST_EDGES = 3000  # in the downloads, which the page itself holds


def report(
    model: Aldag | Posterior,
    path: FilePath | None = None,
    *,
    data: Dataset | Source | None = None,
    validation: Validation | None = None,
    title: str = "ALDAG report",
    command: str | None = None,
    scales: Any = None,
) -> str:
    """One self-contained HTML page, which is also written to `path` if that is given.

    Args:
        model: The model or the posterior to describe.
        path: Where to write the page.
        data: The model's training data. With it, the plain network is learned for comparison.
        validation: The result of `validate`, to add the stability checks.
        title: The page's heading.
        command: The command line that made the report.
        scales: For a posterior, the variables to group in its pictures, as for `plot`.
    """
    best = model.model if isinstance(model, Posterior) else model
    variables = network_of(best).variables
    if isinstance(model, Posterior):
        contents = posterior_contents(model._results, read_scales(scales, variables))
    elif scales is not None:
        raise AldagError("scales applies to a whole posterior, as `aldag analyse` saves it.")
    else:
        contents = model_contents(model, validation)
    body = [
        f"<h1>{as_html(title)}</h1>",
        *contents.body,
        *_to_take_away(model, best, command, contents.files),
        "<h2>Details</h2>",
        folded("How the data was read", *appendix.data_parts(best)),
        folded(
            "The model against the plain network",
            f"<p>{'<br>'.join(map(as_html, summary(best)))}</p>",
            *appendix.comparison_parts(best, data),
        ),
        *([folded("Stability", *appendix.validation_parts(validation))] if validation else []),
    ]
    page = _whole(title, body)
    if path is not None:
        write_atomically(path, page)
    return page


def _whole(title: str, body: list[str]) -> str:
    style, script = (
        (resources.files(__package__) / f"page.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    # The browser runs this one script and no other, and fetches nothing.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            f"<title>{as_html(title)}</title>\n<style>\n{style}</style>\n</head>\n<body>",
            *body,
            f"<script>{script}</script>\n</body>\n</html>\n",
        ]
    )


def _to_take_away(
    subject: Aldag | Posterior,
    best: Aldag,
    command: str | None,
    own_files: Mapping[str, str],
) -> list[str]:
    variables = [
        (n, best.descriptions.get(n, ""), "; ".join(map(str, best.levels[n]))) for n in best.levels
    ]
    files = {
        "edges.csv": spreadsheet_csv(subject.edges[:_MOST_EDGES]),
        "variables.csv": spreadsheet_csv(
            pd.DataFrame(variables, columns=["variable", "question", "levels"], dtype=object)
        ),
        **own_files,
    }
    versions = dict(best.search.versions) if best.search else {"aldag_jax": __version__}
    listed = ", ".join(f"{name} {version}" for name, version in versions.items())
    return [
        '<h2>To take away</h2><div class="prose">',
        f'<p id="methods">{as_html(methods_paragraph(subject))}</p>',
        *(f"<pre>{as_html(line)}</pre>" for line in (command, python_call(subject)) if line),
        hint(f"Versions: {listed}."),
        f'<p class="downloads">{" ".join(download(*file) for file in files.items())}</p></div>',
    ]
