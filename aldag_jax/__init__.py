"""Learn asymmetry-labeled DAGs from categorical data with JAX.

Only the names here are public. Each is imported on first use, so that the command starts quickly.
"""

import importlib as _importlib
import typing as _typing

from aldag_jax.version import __version__

if _typing.TYPE_CHECKING:
    from aldag_jax.data.dataset import Dataset
    from aldag_jax.data.examples import load_example
    from aldag_jax.data.reading import read
    from aldag_jax.errors import AldagError, AldagWarning
    from aldag_jax.evaluation.bagging import Bootstrap, bootstrap
    from aldag_jax.evaluation.classifier import AldagClassifier as AldagClassifier
    from aldag_jax.evaluation.comparison import compare
    from aldag_jax.evaluation.cross_validation import CrossValidation, cross_validate
    from aldag_jax.evaluation.distances import Distance, distance
    from aldag_jax.evaluation.null_test import AsymmetryTest, asymmetry_test
    from aldag_jax.evaluation.simulation import random_aldag
    from aldag_jax.evaluation.validation import Validation, validate
    from aldag_jax.model.aldag import Aldag, load
    from aldag_jax.model.fitting import fit
    from aldag_jax.model.staged_tree import StagedTree
    from aldag_jax.model.statements import Statement
    from aldag_jax.model.subtree import Subtree
    from aldag_jax.search.learning import learn
    from aldag_jax.search.permutations import best_orders, score_orders
    from aldag_jax.views.exports import export, unescape_name
    from aldag_jax.views.figure import Figure, plot
    from aldag_jax.views.reporting import report

# AldagClassifier is left out, because `import *` must work without scikit-learn.
__all__ = [
    "Aldag",
    "AldagError",
    "AldagWarning",
    "AsymmetryTest",
    "Bootstrap",
    "CrossValidation",
    "Dataset",
    "Distance",
    "Figure",
    "StagedTree",
    "Statement",
    "Subtree",
    "Validation",
    "__version__",
    "asymmetry_test",
    "best_orders",
    "bootstrap",
    "compare",
    "cross_validate",
    "distance",
    "export",
    "fit",
    "learn",
    "load",
    "load_example",
    "plot",
    "random_aldag",
    "read",
    "report",
    "score_orders",
    "unescape_name",
    "validate",
]

_HOMES = {
    "data.dataset": ("Dataset",),
    "data.examples": ("load_example",),
    "data.reading": ("read",),
    "errors": ("AldagError", "AldagWarning"),
    "evaluation.bagging": ("Bootstrap", "bootstrap"),
    "evaluation.classifier": ("AldagClassifier",),
    "evaluation.comparison": ("compare",),
    "evaluation.cross_validation": ("CrossValidation", "cross_validate"),
    "evaluation.distances": ("Distance", "distance"),
    "evaluation.null_test": ("AsymmetryTest", "asymmetry_test"),
    "evaluation.simulation": ("random_aldag",),
    "evaluation.validation": ("Validation", "validate"),
    "model.aldag": ("Aldag", "load"),
    "model.fitting": ("fit",),
    "model.staged_tree": ("StagedTree",),
    "model.statements": ("Statement",),
    "model.subtree": ("Subtree",),
    "search.learning": ("learn",),
    "search.permutations": ("best_orders", "score_orders"),
    "views.exports": ("export", "unescape_name"),
    "views.figure": ("Figure", "plot"),
    "views.reporting": ("report",),
}


def __getattr__(name: str) -> _typing.Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(_importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
