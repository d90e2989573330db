"""Learn asymmetry-labeled DAGs from categorical data with JAX.

Only the names in `__init__.pyi` are public. Each is imported on first use, so that the command
starts quickly.
"""

import lazy_loader as _lazy_loader

from aldag_jax import notebook as _notebook

__getattr__, __dir__, _names = _lazy_loader.attach_stub(__name__, __file__)

# `import *` must work without scikit-learn.
__all__ = [name for name in _names if name != "AldagClassifier"]

_notebook.Displayable._draw = staticmethod(lambda subject: __getattr__("plot")(subject).to_svg())
