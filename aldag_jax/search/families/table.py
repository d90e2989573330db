"""The family table: each distinct family is counted, staged and scored once."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from jaxtyping import Bool, Float, UInt64

from aldag_jax.kernels.compilation import padded
from aldag_jax.kernels.counts import family_counts
from aldag_jax.kernels.runtime import Resident
from aldag_jax.progress import progress
from aldag_jax.search.counts import sets
from aldag_jax.search.counts.families import Families
from aldag_jax.search.counts.sets import Index, Memo
from aldag_jax.search.counts.tables import Counts
from aldag_jax.search.families.ties import ranked
from aldag_jax.search.kinds.parts.kind import (
    Batch,
    Picks,
    Shape,
    Staged,
    Stager,
    Stagings,
    uniforms,
)

_CELLS_BETWEEN_STOPS = 2**19

Values = Float[np.ndarray, " families"]


class FamilyTable:
    """It keeps values alone. Stages are found again for the few families that are chosen.

    The stagers compete for each family, after `charges` are added; a tie goes to the earlier one.
    """

    def __init__(
        self,
        counts: Counts,
        stagers: Sequence[Stager],
        charges: Callable[[Families], Float[np.ndarray, "families stagers"]] | None = None,
        summed: bool = False,
    ) -> None:
        self.counts, self._stagers, self._charges = counts, stagers, charges
        self._shape = (len(stagers), 1 + summed)
        self._scores = Memo(float, self._shape)

    def values(self, families: Families) -> Float[np.ndarray, "families stagers one_or_two"]:
        """Processes of a cluster share out the staging, so all must ask for the same families."""
        keys = self._keys(families)
        self._add(families, keys, None)
        return self._scores.get(keys)

    def charged(self, families: Families) -> Float[np.ndarray, "families stagers one_or_two"]:
        values = self.values(families)
        return values if self._charges is None else values + self._charges(families)[:, :, None]

    def scores(self, families: Families) -> Values:
        return functools.reduce(np.minimum, self.charged(families)[:, :, 0].T)

    def stage(self, families: Families, stop: Callable[[], bool] | None = None) -> Families:
        """Score the families until `stop()` is true, and return those that have a score."""
        keys = self._keys(families)
        self._add(families, keys, stop)
        return families.rows(self._scores.has(keys))

    def recover(self, families: Families) -> tuple[Values, Stagings]:
        """The best scores with their stages."""
        if len(self._stagers) == 1:
            return self._recovered(families, np.zeros(families.size, int), None)
        scores = self.charged(families)[:, :, 0]
        kinds = ranked(scores, self.counts.tolerance[families.samples, None])[:, 0]
        return scores.min(axis=1), self._recovered(families, kinds, None)[1]

    def draw(self, families: Families, keys: UInt64[np.ndarray, " families"]) -> Stagings:
        """A staging of each, in proportion to its weight. A family may come many times."""
        scores = self.charged(families)[:, :, 1]
        totals = np.exp((scores.min(axis=1, keepdims=True) - scores) / 2).cumsum(axis=1)
        points = uniforms(~keys, 0 * families.samples) * totals[:, -1]
        return self._recovered(families, (totals <= points[:, None]).sum(axis=1), keys)[1]

    def _recovered(
        self, families: Families, kinds: Index, keys: np.ndarray | None
    ) -> tuple[Values, Stagings]:
        result = Stagings.unmerged(families, self.counts.sizes(families.samples, families.parents))
        values, starts, names = np.empty(families.size), result.starts, self._keys(families)
        for kind, stager in enumerate(self._stagers):
            rows = np.flatnonzero(kinds == kind)
            rows = rows[np.argsort(names[rows], kind="stable")]
            bounds = np.append(np.flatnonzero(sets.first_of_runs(names[rows])), len(rows))
            distinct = families.rows(rows[bounds[:-1]])
            stager.prepare(distinct)
            for chunk, own, first_cells in self._counted(distinct, None):

                def picked(
                    positions: Index, rows: Index = rows, ends: Index = bounds[chunk.start :]
                ) -> tuple[Index, Picks]:
                    repeats = ends[positions + 1] - ends[positions]
                    at = rows[sets.ranges(ends[positions], repeats)]
                    family = np.repeat(np.arange(len(positions)), repeats)
                    return at, Picks(family, None if keys is None else keys[at])

                for positions, staged in self._staged(stager, own, first_cells, picked):
                    assert staged.stages is not None
                    at, picks = picked(positions)
                    values[at], lengths = staged.values[picks.family, 0], result.n_situations[at]
                    real = np.arange(staged.stages.shape[1]) < lengths[:, None]
                    result.stages[sets.ranges(starts[at], lengths)] = staged.stages[real]
        return values, result._replace(kinds=kinds)

    def _keys(self, families: Families) -> np.ndarray:
        """Numbers that sort families by their table, which several of them share."""
        n = self.counts.n_variables
        owners = families.samples * n + families.children
        return sets.keys_of(families.members, n, owners, self.counts.n_samples * n)

    def _add(self, families: Families, keys: np.ndarray, stop: Callable[[], bool] | None) -> None:
        new, cluster = self._scores.missing(keys), self.counts.data.cluster
        if not len(new):
            return
        families = families.rows(new)
        for stager in self._stagers:
            stager.prepare(families)
        values, n_done = np.zeros((len(new), *self._shape)), 0
        mine = slice(cluster.rank, None, cluster.size)
        with progress("Staging families", len(new) * len(self._stagers) / cluster.size) as advance:
            for chunk, own, first_cells in self._counted(families, stop):
                values[chunk][mine], n_done = np.inf, chunk.stop
                for kind, stager in enumerate(self._stagers):
                    for positions, staged in self._staged(
                        stager, own.rows(mine), first_cells[mine], None, advance
                    ):
                        values[chunk][mine][positions, kind] = staged.values[:, : self._shape[1]]
        values = cluster.total(values[:n_done].ravel()).reshape(n_done, *self._shape)
        self._scores.add(keys[new[:n_done]], values)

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
        stager: Stager,
        families: Families,
        first_cells: Index,
        picked: Callable[[Index], tuple[Index, Picks]] | None,
        advance: Callable[[float], None] = lambda _: None,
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
            picks = None if picked is None else picked(positions)[1]
            batch = Batch(families.rows(positions), tensor, own[3], own[2], picks)
            return positions, stager.stage(batch)

        def stage_all() -> list[tuple[Index, Staged]]:
            tasks = [
                (shape, positions[at : at + shape.size])
                for shape, positions in stager.group(families, picked is not None)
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
