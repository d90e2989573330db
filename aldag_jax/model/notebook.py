"""Display in Jupyter."""

import aldag_jax
from aldag_jax.errors import AldagError


class Displayable:
    def _repr_svg_(self) -> str | None:
        # Jupyter asks the object itself, so this is the one call from a model up to the views.
        try:
            return aldag_jax.plot(self).to_svg()  # type: ignore[arg-type]
        except AldagError:
            return None  # no plot extra, or too large to draw: the text form is shown
