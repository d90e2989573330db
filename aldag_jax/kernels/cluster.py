"""Exchanging arrays between the processes of a `jax.distributed` run."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Shaped

from aldag_jax.errors import AldagError
from aldag_jax.kernels.compilation import bucket, numerics, padded


@dataclass(frozen=True)
class Cluster:
    """The processes that hold parts of one dataset. They must all make the same calls."""

    size: int = 1
    rank: int = 0

    @classmethod
    def current(cls) -> "Cluster":
        if not jax.distributed.is_initialized():
            raise AldagError("distributed=True needs jax.distributed.initialize() to come first.")
        return cls(jax.process_count(), jax.process_index())

    def gather(self, values: Shaped[np.ndarray, " n"]) -> Shaped[np.ndarray, "processes n"]:
        if self.size == 1:
            return values[None]
        from jax.experimental.multihost_utils import process_allgather

        try:
            with numerics():
                gathered = process_allgather(padded(values, (bucket(len(values), 1024, 8),)))
        except (RuntimeError, ValueError) as error:
            raise AldagError(
                "Another process of this run has stopped or cannot be reached. See its output, "
                f"then start all the processes again. JAX reported: {error}"
            ) from error
        return np.asarray(gathered)[:, : len(values)]

    def total(self, values: Shaped[np.ndarray, " n"]) -> Shaped[np.ndarray, " n"]:
        return values if self.size == 1 else self.gather(values).sum(axis=0)

    def any(self, flag: bool) -> bool:
        return bool(self.total(np.array([int(flag)]))[0])

    def gather_text(self, text: str) -> list[str]:
        raw = np.frombuffer(text.encode(), np.uint8)
        lengths = self.gather(np.array([len(raw)]))[:, 0]
        rows = self.gather(padded(raw, (lengths.max(),)))
        return [row[:length].tobytes().decode() for row, length in zip(rows, lengths)]
