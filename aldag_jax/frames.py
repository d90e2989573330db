"""A table that carries its notes."""

import pandas as pd

from aldag_jax.markup import frame_html, text_html


class NotedFrame(pd.DataFrame):
    """A DataFrame that shows the notes in its `attrs` wherever it is shown."""

    @property
    def _constructor(self) -> type["NotedFrame"]:
        return NotedFrame

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self.attrs.get("notes", ())])

    def _repr_html_(self) -> str:
        table = frame_html(self.reset_index() if self.index.name is not None else self)
        return table + text_html("\n".join(self.attrs.get("notes", ())))
