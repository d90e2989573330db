"""The family table: each distinct family is counted, staged and scored once."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Bool, Float

from aldag_jax.kernels.compilation import padded
from aldag_jax.kernels.counts import family_counts
from aldag_jax.kernels.runtime import Resident
from aldag_jax.progress import progress
from aldag_jax.search.counts import sets
from aldag_jax.search.counts.sets import Index, Memo
from aldag_jax.search.counts.tables import Counts
from aldag_jax.search.families.family import Families
from aldag_jax.search.families.stagers import Batch, Shape, Staged, Stager, Stagings

_CELLS_BETWEEN_STOPS = 2**19

Values = Float[np.ndarray, " families"]


class FamilyTable:
    """It keeps scores alone. Stages are found again for the few families that are chosen."""

    def __init__(self, counts: Counts, stager: Stager) -> None:
        self.counts, self._stager = counts, stager
        self._scores = Memo()

    def scores(self, families: Families) -> Values:
        """Processes of a cluster share out the staging, so all must ask for the same families."""
        keys = self._keys(families)
        self._add(families, keys, None)
        return self._scores.get(keys)

    def stage(self, families: Families, stop: Callable[[], bool] | None = None) -> Families:
        """Score the families until `stop()` is true, and return those that have a score."""
        keys = self._keys(families)
        self._add(families, keys, stop)
        return families.rows(self._scores.has(keys))

    def recover(self, families: Families) -> tuple[Values, Stagings]:
        """The scores with their stages."""
        order = np.argsort(self._keys(families))
        result = Stagings.unmerged(families, self.counts.sizes(families.samples, families.parents))
        values, starts = np.empty(families.size), result.starts
        for chunk, own, first_cells in self._counted(families.rows(order), None):
            for positions, staged in self._staged(own, first_cells, True, lambda _: None):
                assert staged.stages is not None
                at = order[chunk][positions]
                values[at], lengths = staged.values, result.n_situations[at]
                real = np.arange(staged.stages.shape[1]) < lengths[:, None]
                result.stages[sets.ranges(starts[at], lengths)] = staged.stages[real]
        return values, result

    def _keys(self, families: Families) -> np.ndarray:
        """Numbers that sort families by their table, which several of them share."""
        n = self.counts.n_variables
        owners = families.samples * n + families.children
        return sets.keys_of(families.members, n, owners, self.counts.n_samples * n)

    def _add(self, families: Families, keys: np.ndarray, stop: Callable[[], bool] | None) -> None:
        new, cluster = self._scores.missing(keys), self.counts.data.cluster
        if not len(new):
            return
        values, n_done = np.zeros(len(new)), 0
        with progress("Staging families", len(new) / cluster.size) as advance:
            for chunk, own, first_cells in self._counted(families.rows(new), stop):
                mine = slice(cluster.rank, None, cluster.size)
                for positions, staged in self._staged(
                    own.rows(mine), first_cells[mine], False, advance
                ):
                    values[chunk][mine][positions] = staged.values
                n_done = chunk.stop
        self._scores.add(keys[new[:n_done]], cluster.total(values[:n_done]))

    def _counted(
        self, families: Families, stop: Callable[[], bool] | None
    ) -> Iterator[tuple[slice, Families, Index]]:
        """Runs of the sorted families, with where their tables start among the counted cells."""
        counts, members = self.counts, families.members
        is_first: Bool[np.ndarray, " families"] = sets.first_of_runs(
            counts.keys(families.samples, members)
        )
        bounds, table = np.append(np.flatnonzero(is_first), families.size), is_first.cumsum() - 1
        samples, members = families.samples[bounds[:-1]], members[bounds[:-1]]
        limit = [] if stop is None else [_CELLS_BETWEEN_STOPS]
        for tables in counts.chunks(counts.sizes(samples, members), *limit):
            if stop is not None and stop():
                return
            chunk = slice(bounds[tables.start], bounds[tables.stop])
            starts = counts.locate(samples[tables], members[tables])
            yield chunk, families.rows(chunk), starts[table[chunk] - tables.start]

    def _staged(
        self,
        families: Families,
        first_cells: Index,
        recover: bool,
        advance: Callable[[float], None],
    ) -> list[tuple[Index, Staged]]:
        counts = self.counts
        samples, children, parents = families
        levels = counts.by_variable(counts.n_levels, samples, parents)
        layout = np.array(
            [
                first_cells,
                sets.products(np.where(parents > children[:, None], levels, 1)),
                counts.n_levels[samples, children],
                sets.products(levels),
            ]
        )

        def stage(cells: Resident, task: tuple[Shape, Index]) -> tuple[Index, Staged]:
            shape, positions = task
            own = layout.take(positions, axis=1)
            filled = padded(own.astype(np.int32), (4, shape.size))
            filled[1, len(positions) :] = 1
            tensor = family_counts(cells.here(), filled, n_levels=shape.n_levels, width=shape.width)
            batch = Batch(families.rows(positions), tensor, own[3], own[2])
            return positions, self._stager.stage(batch, recover)

        def stage_all() -> list[tuple[Index, Staged]]:
            tasks = [
                (shape, positions[at : at + shape.size])
                for shape, positions in self._stager.group(families)
                for at in range(0, len(positions), shape.size)
            ]
            results = []
            for result in counts.runtime.map(
                functools.partial(stage, Resident(counts.cells)), tasks
            ):
                results.append(result)
                advance(len(result[0]))
            return results

        return counts.runtime.retrying("staging families", stage_all) if families.size else []
