"""The family table: each distinct family is counted, staged and scored once."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int

from aldag_jax.kernels.merges import MARK_SHIFT
from aldag_jax.model.scores import Score
from aldag_jax.progress import progress
from aldag_jax.search.bits import members
from aldag_jax.search.counts import Counts
from aldag_jax.search.staging import Staging, stage_families

Key = tuple[int, int]  # a child, and its parents as a bit mask


class FamilyTable:
    """`required[child]` holds the parents whose edges must survive staging."""

    def __init__(self, counts: Counts, score: Score, required: Sequence[int]) -> None:
        self.counts, self.score, self._required = counts, score, required
        self._stagings: dict[Key, Staging] = {}

    def scores(self, families: Sequence[Key]) -> Float[np.ndarray, " families"]:
        self.stage(families)
        return np.array([self._stagings[family].score for family in families])

    def stages(self, family: Key) -> Int[np.ndarray, " situations"]:
        self.stage([family])
        return self._stagings[family].stages(self.counts.size(family[1]))

    def family_counts(
        self, families: Sequence[Key]
    ) -> list[Float[np.ndarray, "situations levels"]]:
        tables = self.counts.tables([parents | 1 << child for child, parents in families])
        result = []
        for (child, parents), table in zip(families, tables):
            axis = (parents & ((1 << child) - 1)).bit_count()
            axes = (*range(axis), *range(axis + 1, table.ndim), axis)
            result.append(table.transpose(axes).reshape(-1, table.shape[axis]))
        return result

    def stage(self, families: Sequence[Key], stop: Callable[[], bool] = bool) -> list[Key]:
        """Stage the families until `stop()` is true, and return those that are staged."""
        missing = [family for family in dict.fromkeys(families) if family not in self._stagings]
        # Families over the same variables share a table, so they belong in one chunk.
        missing.sort(key=lambda family: family[1] | 1 << family[0])
        with progress("Staging families", len(missing)) as advance:
            for chunk in self.counts.chunks([parents | 1 << child for child, parents in missing]):
                if stop():
                    break
                self._stage_chunk(missing[chunk], advance)
        return [family for family in families if family in self._stagings]

    def _stage_chunk(self, families: list[Key], advance: Callable[[float], None]) -> None:
        tables = self.family_counts(families)
        found: dict[int, Staging] = {}
        for batch in stage_families(self.counts, self.score, tables):
            found.update(batch)
            advance(len(batch))

        # Where a merge removed a required edge, stage again with those two stages kept apart.
        # The edge survives exactly if they stay apart, so no other merge is lost.
        marks: dict[int, np.ndarray] = {}
        pending = [at for at, (child, parents) in enumerate(families) if self._required[child]]
        bit = 0
        while pairs := {
            at: pair for at in pending if (pair := self._fatal_merge(families[at], found[at]))
        }:
            for at, (absorbed, kept) in pairs.items():
                mark = marks.setdefault(at, np.zeros(len(tables[at]), np.int32))
                mark[absorbed] |= 1 << bit
                mark[kept] |= 1 << (bit + MARK_SHIFT)
            pending, bit = list(pairs), bit + 1
            again = [tables[at] for at in pending], [marks[at] for at in pending]
            for batch in stage_families(self.counts, self.score, *again):
                found.update({pending[at]: staging for at, staging in batch.items()})
        self._stagings.update({families[at]: staging for at, staging in found.items()})

    def _fatal_merge(self, family: Key, staging: Staging) -> tuple[int, int] | None:
        """The first merge after which the stages ignore a required parent."""
        child, parents = family
        shape = [self.counts.n_levels[parent] for parent in members(parents)]
        axes = [
            a for a, parent in enumerate(members(parents)) if self._required[child] >> parent & 1
        ]

        def lost(stages: Int[np.ndarray, " situations"]) -> bool:
            return any(not np.diff(stages.reshape(shape), axis=axis).any() for axis in axes)

        stages = np.arange(self.counts.size(parents))
        if lost(staging.stages(len(stages))):
            for absorbed, kept in staging.merges.tolist():
                stages[stages == absorbed] = kept
                if lost(stages):
                    return absorbed, kept
        return None
