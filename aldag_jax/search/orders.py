"""The best orders that extend a partial order, by dynamic programming over sets of variables.

A state is a set that can open an order. Where everything in one block must precede everything
in the next, as with tiers, the blocks are solved apart.
"""

import bisect
import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int, UInt64

from aldag_jax.errors import BudgetError
from aldag_jax.progress import progress
from aldag_jax.search import bits
from aldag_jax.search.preferences import Preference, first_fit

_WIDEST_BLOCK = 64
_MOVES_AT_ONCE = 2**15
_LARGEST_EXACT_FACTORIAL = 20  # that fits an int64

States = UInt64[np.ndarray, " states"]


def split_blocks(before: Sequence[int]) -> list[list[int]]:
    """The blocks, each in an order that extends `before`."""
    order = sorted(range(len(before)), key=lambda variable: before[variable].bit_count())
    shared = list(itertools.accumulate((before[v] for v in reversed(order)), int.__and__))[::-1]
    blocks: list[list[int]] = []
    placed = 0
    for variable, before_all_the_rest in zip(order, shared):
        if placed == before_all_the_rest:
            blocks.append([])
        blocks[-1].append(variable)
        placed |= 1 << variable
    return blocks


class _Block:
    def __init__(self, variables: list[int], before: Sequence[int], most_states: int) -> None:
        self.variables = variables
        self.mask = bits.mask_of(variables)
        self._bit = {variable: 1 << at for at, variable in enumerate(variables)}
        self._in_column_order = variables == list(range(variables[0], variables[-1] + 1))
        if len(variables) > _WIDEST_BLOCK:
            raise _too_many(len(variables), most_states)
        needs = [self.local(before[variable]) for variable in variables]
        # Columns, with a row for each variable, to broadcast against a row of states.
        self._bits, self._needs, self._after = np.array(
            [list(self._bit.values()), needs, bits.transposed(needs)], np.uint64
        )[..., None]
        self.layers = self._list_states(most_states)
        self.to_go: list[Float[np.ndarray, " states"]] = []

    def local(self, mask: int) -> int:
        if self._in_column_order:
            return (mask & self.mask) >> self.variables[0]
        return sum(self._bit[variable] for variable in bits.members(mask & self.mask))

    def _list_states(self, most: int) -> list[States]:
        # Adding only above the highest bit makes each state once, and in increasing order.
        layers = [np.zeros(1, np.uint64)]
        for _ in self.variables:
            grown = []
            for bit, needs in zip(self._bits[:, 0], self._needs[:, 0]):
                lower = layers[-1][: np.searchsorted(layers[-1], bit)]
                grown.append((lower[lower & needs == needs] if needs else lower) | bit)
                if sum(map(len, layers)) + sum(map(len, grown)) > most:
                    raise _too_many(len(self.variables), most)
            layers.append(np.concatenate(grown))
        return layers

    def solve(
        self,
        preferences: Sequence[Preference],
        earlier: int,
        tolerance: float,
        advance: Callable[[float], None],
    ) -> tuple[int, int]:
        """Find each state's best score from there on. Returns the orders, and how many tie."""
        scores, choices = self._choices(preferences, earlier, advance)
        free, n = not self._needs.any(), len(self.variables)
        self.to_go = [np.zeros(1)]
        tied = ways = np.ones(1, np.int64)
        end = choices.shape[1] - 1
        for steps, (after, layer) in enumerate(itertools.pairwise(reversed(self.layers)), 1):
            if steps > _LARGEST_EXACT_FACTORIAL:
                tied, ways = tied.astype(object), ways.astype(object)
            best = np.full(len(layer), np.inf)
            new_tied, new_ways = np.zeros((2, len(layer)), tied.dtype)
            group = max(1, _MOVES_AT_ONCE // len(layer))
            for first in range(0, n, group):
                rows = slice(first, first + group)
                row, source, target = self._moves(rows, layer, after)
                choice = choices[rows, end - len(layer) : end][row, source]
                total = scores[rows][row, choice] + self.to_go[0].take(target)
                if not free:
                    np.add.at(new_ways, source, ways[target])
                known = best.take(source)
                close = np.flatnonzero(total <= known + tolerance)
                source, target, total = source[close], target[close], total[close]
                np.minimum.at(best, source, total)
                least = best.take(source) + tolerance
                new_tied[source[known[close] > least]] = 0
                np.add.at(new_tied, source[total <= least], tied[target[total <= least]])
            self.to_go.insert(0, best)
            tied, ways, end = new_tied, new_ways, end - len(layer)
            advance(0.5)
        return math.factorial(n) if free else int(ways[0]), int(tied[0])

    def _choices(
        self, preferences: Sequence[Preference], earlier: int, advance: Callable[[float], None]
    ) -> tuple[Float[np.ndarray, "variables sets"], Int[np.ndarray, "variables states"]]:
        """Each variable's scores, and which of them it takes after each state."""
        states = np.concatenate(self.layers)
        most = max(len(preferences[variable].parents) for variable in self.variables)
        scores = np.zeros((len(self.variables), most))
        choices = np.zeros((len(self.variables), len(states)), np.min_scalar_type(most))
        outside = ~(earlier | self.mask)
        for at, variable in enumerate(self.variables):
            parents, own = preferences[variable]
            usable = [n for n, mask in enumerate(parents) if not mask & outside]
            local = np.array([self.local(parents[n]) for n in usable], np.uint64)
            open_to_it = np.flatnonzero(self._can_add(slice(at, at + 1), states))
            scores[at, : len(usable)] = own[usable]
            choices[at, open_to_it] = first_fit(local, states[open_to_it])
            advance(0.5)
        return scores, choices

    def _can_add(self, rows: slice, states: States) -> Bool[np.ndarray, "variables states"]:
        return states & (self._bits[rows] | self._needs[rows]) == self._needs[rows]

    def _moves(self, rows: slice, layer: States, after: States) -> tuple[np.ndarray, ...]:
        """Each way to add one of these variables: its row, and the state before and after."""
        # Adding a bit keeps states in order, so the n-th source leads to the n-th target.
        sources = np.flatnonzero(self._can_add(rows, layer))
        targets = np.flatnonzero(after & (self._bits[rows] | self._after[rows]) == self._bits[rows])
        row = sources // len(layer)
        return row, sources - row * len(layer), targets - row * len(after)

    def best_from(self, placed: int) -> float:
        state = self.local(placed)
        size = state.bit_count()
        return float(self.to_go[size][np.searchsorted(self.layers[size], np.uint64(state))])


def _too_many(n_variables: int, most_states: int) -> BudgetError:
    return BudgetError(
        f"The orders of {n_variables} loosely ordered variables need more than the {most_states:,} "
        "sets that fit the budget. Use method='local', add tiers, or raise memory and time_limit."
    )


class OrderSearch:
    """Lists the states at once, so that too large a search is refused before any staging."""

    def __init__(self, before: Sequence[int], most_states: int) -> None:
        self._before = before
        self._blocks = [
            _Block(variables, before, most_states) for variables in split_blocks(before)
        ]
        self.n_orders = self.n_tied = 1

    def solve(self, preferences: Sequence[Preference], tolerance: float) -> None:
        self._preferences, self._tolerance = preferences, tolerance
        earlier = 0
        with progress("Searching orders", len(preferences)) as advance:
            for block in self._blocks:
                n_orders, n_tied = block.solve(preferences, earlier, tolerance, advance)
                self.n_orders *= n_orders
                self.n_tied *= n_tied
                earlier |= block.mask

    def ranking(self) -> Iterator[tuple[tuple[int, ...], float]]:
        """Orders and their scores, best first. Ties come in dictionary order of their columns."""
        block_at = [block for block in self._blocks for _ in block.variables]
        best = sum(block.best_from(0) for block in self._blocks)
        # Best-first search on the regret, for which the table is an exact heuristic.
        heap: list[tuple[float, tuple[int, ...], int]] = [(0.0, (), 0)]
        regrets = [0.0]
        while heap:
            regret, prefix, placed = heapq.heappop(heap)
            if len(prefix) == len(block_at):
                yield prefix, best + regret
                continue
            block = block_at[len(prefix)]
            here = block.best_from(placed)
            for variable in block.variables:
                if not (placed >> variable & 1 or self._before[variable] & ~placed):
                    preference, then = self._preferences[variable], placed | 1 << variable
                    loss = (
                        preference.scores[preference.choice(placed)] + block.best_from(then) - here
                    )
                    total = _snapped(regret + float(loss), regrets, self._tolerance)
                    heapq.heappush(heap, (total, (*prefix, variable), then))


def _snapped(value: float, known: list[float], tolerance: float) -> float:
    """A value of the sorted list that ties with this one, which joins the list if none does."""
    at = bisect.bisect_left(known, value - tolerance)
    if at == len(known) or known[at] > value + tolerance:
        known.insert(at, value)
    return known[at]
