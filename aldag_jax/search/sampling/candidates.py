"""The candidates for a shortlist, with their cheap weights and whatever exact ones are known."""

import numpy as np
from jaxtyping import Bool, Float

from aldag_jax.kernels.compilation import padded
from aldag_jax.search.counts import sets
from aldag_jax.search.counts.families import Families, family_fits
from aldag_jax.search.counts.sets import Memo
from aldag_jax.search.families.priors import parent_charges
from aldag_jax.search.families.sketch import Sketcher
from aldag_jax.search.families.table import SUMMED
from aldag_jax.search.kinds.parts.sizes import volume
from aldag_jax.search.kinds.table import TableKind
from aldag_jax.search.sampling.corrections import corrections
from aldag_jax.search.setup.problem import Problem

_MOST_LISTED = 120_000  # the smallest families are all candidates, up to so many
_SMALL_TABLE = 64  # situations; a larger table seldom beats a regression
DIGITS = 6  # of a cost or a share, so that no device's rounding decides

FamilyFlags = Bool[np.ndarray, " families"]


class Candidates:
    """Of one sample, by child, each child's smallest set first. A cost is −ln of a weight."""

    def __init__(self, problem: Problem, sample: int, families: Families | None = None) -> None:
        """Without `families`, all the small ones are candidates."""
        self._problem, self._n = problem, len(problem.names)
        self._rules = problem.constraints[sample]
        self._sketcher = Sketcher.of_counts(problem.counts, sample)
        self._tables = problem.table_of((TableKind,))
        alone = Families.of_graphs([[0] * self._n], sample)
        charges = parent_charges(problem.counts, alone, problem.beyond_k)
        self._costs_alone = self._tables.costs(alone, SUMMED) - charges / 2
        self._seen = Memo(bool)
        self.families = alone.rows(slice(0))
        self.sketched = self._gains = self._as_tables = self.exact = np.zeros(0)
        self.is_varied = np.zeros(0, bool)
        if families is None:
            families = problem.every_family(sample, self._listed_k(sample))
        self.add(families.in_sample(sample))

    def moved_to(self, problem: Problem, sample: int) -> "Candidates":
        """The same in a filled table. Its costs start as these, changed as its sketches change."""
        moved = Candidates(problem, sample, self.families)
        keys, own_keys = self._keys(self.families), self._keys(moved.families)
        order = np.argsort(keys)
        moved.keep(np.argsort(own_keys)[np.argsort(order)])
        moved.sketched += self.costs() - self.sketched
        return moved

    def _keys(self, families: Families) -> np.ndarray:
        return sets.keys_of(families.parents, self._n, families.children, self._n)

    def _listed_k(self, sample: int) -> int:
        sizes, k = self._problem.counts.sample(sample), self._problem.least_k
        others = ~self._problem.beyond_k
        required = [mask & others for mask in self._rules.required]
        allowed = [mask & others for mask in self._rules.allowed]
        while (
            k < self._problem.k
            and volume(sizes, required, allowed, k + 1).n_families <= _MOST_LISTED
        ):
            k += 1
        return k

    def add(self, families: Families) -> None:
        """Those that are new, and within the limits on a family's size."""
        counts = self._problem.counts
        keys = self._keys(families)
        new = self._seen.missing(keys)
        self._seen.add(keys[new], np.ones(len(new), bool))
        families = families.rows(new)
        n_situations = counts.sizes(families.samples, families.parents)
        fits = np.asarray(
            family_fits(n_situations, counts.n_levels[families.samples, families.children])
        )
        families, is_small = families.rows(fits), n_situations[fits] <= _SMALL_TABLE

        gains = self._sketcher.gains(families.children, families.parents)
        charges = parent_charges(counts, families, self._problem.beyond_k)
        sketched = self._costs_alone[families.children] + charges / 2 - gains
        # A table sees the interactions that a sketch cannot.
        as_tables = np.full(families.size, np.inf)
        as_tables[is_small] = self._tables.costs(families.rows(is_small), SUMMED)

        self.families = Families.joined([self.families, families])
        self.sketched = np.append(self.sketched, sketched.round(DIGITS))
        self._gains = np.append(self._gains, gains.round(DIGITS))
        self._as_tables = np.append(self._as_tables, as_tables)
        self.exact = np.append(self.exact, np.full(families.size, np.nan))
        self.is_varied = np.append(self.is_varied, np.zeros(families.size, bool))
        self.keep(np.lexsort([self.families.n_parents, self.families.children]))

    def keep(self, rows: np.ndarray) -> None:
        self.families = self.families.rows(rows)
        self.sketched, self._as_tables = self.sketched[rows], self._as_tables[rows]
        self._gains = self._gains[rows]
        self.exact, self.is_varied = self.exact[rows], self.is_varied[rows]

    @property
    def is_weighed(self) -> FamilyFlags:
        return ~np.isnan(self.exact)

    @property
    def is_smallest(self) -> FamilyFlags:
        return sets.first_of_runs(self.families.children)

    def weigh(self, rows: FamilyFlags) -> None:
        """Take the family table's costs: full ones where it has them, and else a glance's."""
        self.exact[rows] = self._problem.table.costs(self.families.rows(rows), SUMMED)

    def costs(self, optimism: float = 0.0) -> Float[np.ndarray, " families"]:
        """Where none is known, the sketch with what it missed in the child's other families.

        Such a guess is lowered by `optimism` times its standard error.
        """
        guesses, parents = self.sketched.copy(), self.families.parents
        errors = self.exact - self.sketched
        for own in np.split(np.arange(len(errors)), np.flatnonzero(self.is_smallest)[1:]):
            if np.isfinite(errors[own]).any():
                mean, spread = corrections(errors[own], self._gains[own], parents[own])
                guesses[own] += mean - optimism * spread
        guesses = np.minimum(guesses, self._as_tables)
        return np.where(self.is_weighed, self.exact, guesses).round(DIGITS)

    def best_of_each(self, shares: Float[np.ndarray, " families"], most: int) -> FamilyFlags:
        """Each child's largest shares, and among equal ones the best sketches."""
        children = self.families.children
        order = np.lexsort([self.sketched, -shares, children])
        result = np.empty(len(order), bool)
        result[order] = np.arange(len(order)) - np.searchsorted(children, children) < most
        return result

    def neighbours(self, rows: np.ndarray) -> Families:
        """The families with one parent more, one fewer, or one exchanged."""
        self.is_varied[rows] = True
        bases, (_, required, allowed) = self.families.rows(rows), self._rules.flags
        k, beyond_k = self._problem.k, self._problem.beyond_k
        parts = [bases.rows(bases.n_parents < k + beyond_k.bit_count())]
        for axis, parent in enumerate(bases.parents.T):
            own = bases.rows((parent >= 0) & ~required[bases.children, parent])
            parts.append(own._replace(parents=np.delete(own.parents, axis, axis=1)))
        smaller = Families.joined(parts)
        smaller = smaller.rows(np.unique(self._keys(smaller), return_index=True)[1])
        is_free = padded(allowed[smaller.children], (smaller.size, self._n + 1))
        is_free[np.arange(smaller.size)[:, None], smaller.parents] = False
        row, added = np.nonzero(is_free)
        larger = smaller.rows(row)
        larger = larger._replace(parents=sets.trimmed(sets.with_member(larger.parents, added)))
        return Families.joined([smaller, larger.rows(larger.n_parents_outside(beyond_k) <= k)])
