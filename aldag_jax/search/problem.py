"""One search: its options in terms of columns, and the work that it shares with others."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.values import clean
from aldag_jax.errors import AldagError
from aldag_jax.kernels.runtime import Runtime
from aldag_jax.model.graphs import Arc, check_acyclic, read_arcs
from aldag_jax.search import bits, budget
from aldag_jax.search.constraints import build_constraints, read_order, read_tiers
from aldag_jax.search.counts import Counts
from aldag_jax.search.options import Options
from aldag_jax.search.pc import pc_stable
from aldag_jax.search.table import FamilyTable
from aldag_jax.search.tabu import tabu_search

T = TypeVar("T")


class Workspace:
    """Counts, family tables and graphs, kept for every search of one dataset."""

    def __init__(self, data: Dataset, runtime: Runtime) -> None:
        self.counts = Counts(data, runtime)
        self._results: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._results:
            self._results[key] = compute()
        return self._results[key]


class Problem:
    def __init__(self, workspace: Workspace, options: Options) -> None:
        self._workspace, self.options = workspace, options
        self.counts = counts = workspace.counts
        self.names = names = counts.data.columns
        self.k = min(options.k, len(names) - 1)
        self.seconds = options.time_limit or budget.DEFAULT_TIME_LIMIT
        self._order = [] if options.order is None else read_order(options.order, names)
        self._tiers = read_tiers(options.tiers, names)
        self._required = read_arcs("required", options.required, names)
        self._forbidden = read_arcs("forbidden", options.forbidden, names)
        self._dag = None if options.dag is None else read_arcs("dag", options.dag, names)
        self.constraints = constraints = build_constraints(
            names,
            counts.n_levels,
            options.k,
            order=self._order,
            tiers=self._tiers,
            required=self._required,
            forbidden=self._forbidden,
        )
        self._key = tuple(
            map(tuple, (constraints.before, constraints.required, constraints.allowed))
        )
        self._given_graph = None if self._dag is None else self._checked_graph(self._dag)
        self.table = workspace.once(
            (options.scoring, self._key[1]),
            lambda: FamilyTable(counts, options.scoring, constraints.required),
        )

    def graph(self, k: int) -> Sequence[int]:
        """The user's DAG, or else the one that tabu search finds with at most k parents."""
        if self._given_graph is not None:
            return self._given_graph
        key = ("tabu", k, self._key)
        return self._workspace.once(key, lambda: tabu_search(self.counts, self.constraints, k))

    def pc_arcs(self) -> Sequence[int]:
        key = ("pc", self._key)
        return self._workspace.once(key, lambda: pc_stable(self.counts, self.constraints).parents)

    def _checked_graph(self, arcs: list[Arc]) -> list[int]:
        names, constraints = self.names, self.constraints
        check_acyclic("dag", arcs, names)
        graph = [0] * len(names)
        for tail, head in arcs:
            if min(self.counts.n_levels[tail], self.counts.n_levels[head]) == 1:
                continue  # a constant has no edges
            graph[head] |= 1 << tail
            if not constraints.allowed[head] >> tail & 1:
                raise AldagError(
                    f"dag has the edge {names[tail]} -> {names[head]}, which is forbidden or goes "
                    "against the tiers or the order. Change one of them."
                )
        for tail, head in set(self._required) - set(arcs):
            raise AldagError(f"dag lacks the required edge {names[tail]} -> {names[head]}. Add it.")
        implied = [(a, b) for b, mask in enumerate(constraints.before) for a in bits.members(mask)]
        check_acyclic("Together with the tiers, dag", [*arcs, *implied], names)
        return graph

    def recorded_options(self) -> dict[str, Any]:
        """The options as plain values, with which `learn` repeats the search."""

        def named(groups: Sequence[Sequence[int]]) -> tuple[Any, ...]:
            return tuple(tuple(self.names[at] for at in group) for group in groups)

        resolved = {
            "order": named([self._order])[0] or None,
            "tiers": named(self._tiers) or None,
            "required": named(self._required),
            "forbidden": named(self._forbidden),
            "dag": None if self._dag is None else named(self._dag),
        }
        names = [field.name for field in dataclasses.fields(Options)]
        return {n: resolved[n] if n in resolved else clean(getattr(self.options, n)) for n in names}
