"""The steps from a Table to a Dataset. Every count is over all the processes."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from aldag_jax.data.dataset import Dataset, Design
from aldag_jax.data.notes import Note, Notes, Topic, as_notes, texts_of
from aldag_jax.data.preparation import hints
from aldag_jax.data.preparation.cleaning import (
    check_not_mixed,
    join_spellings,
    mark_missing,
    note_look_alikes,
    numbers_behind,
    recognise_types,
)
from aldag_jax.data.preparation.levels import Request, apply_recode, finish_variable
from aldag_jax.data.preparation.missing import blank_rows, incomplete_rows
from aldag_jax.data.preparation.screening import reason_to_leave_out
from aldag_jax.data.preparation.weights import (
    check_frequencies,
    clustering_effect,
    design_of,
    kish_scaled,
    read_weights,
)
from aldag_jax.data.table import Column, Table
from aldag_jax.data.values import is_number
from aldag_jax.data.variables import Variable
from aldag_jax.errors import AldagError, listing, plural
from aldag_jax.kernels.processes import Cluster

_MOST_RESPONDENTS = 10**8

Pair = tuple[Column, Request]


class Roles(NamedTuple):
    """The columns that say how rows count, each a copy of its own."""

    weights: Column | None
    sampling_weights: Column | None
    clusters: Column | None
    strata: Column | None


class Preparation:
    def __init__(self, table: Table, cluster: Cluster, roles: Roles) -> None:
        self.table, self.cluster, self.roles = table, cluster, roles
        self.notes: Notes = [*table.notes]
        self.weights: Float[np.ndarray, " rows"] | None = None  # frequencies
        self.sampling: Float[np.ndarray, " rows"] | None = None
        self._moving: list[Column] = []  # the columns that lose the rows that are dropped

    def run(self, pairs: list[Pair]) -> Dataset:
        for column, request in pairs:
            self.clean(column, request)
        self._moving = [*(column for column, _ in pairs), *filter(None, self.roles[2:])]
        self._drop_void_rows([column for column, _ in pairs])
        whole = self.weights is None or not self.cluster.any(bool((self.weights % 1).any()))
        tallies = [self._counts(column, weighted=whole) for column, _ in pairs]
        if (
            self.roles.weights is None
            and self.roles.sampling_weights is None
            and self.cluster.size == 1
        ):
            self.notes += hints.weight_notes([column for column, _ in pairs])
        kept = [at for at, pair in enumerate(pairs) if self._is_variable(*pair, tallies[at])]
        if not kept:
            reasons = texts_of(as_notes(self.notes[-3:]))
            raise AldagError(f"No column is left to learn from. {' '.join(reasons)}")
        pairs, tallies = [pairs[at] for at in kept], [tallies[at] for at in kept]
        columns, n_rows = [column for column, _ in pairs], len(pairs[0][0].codes)
        self._moving = [*columns, *filter(None, self.roles[2:])]
        n_missing = [int(tally[-1]) for tally in tallies]
        if self.weights is not None:
            n_missing = [int(self._counts(column, weighted=False)[-1]) for column in columns]
        self._settle_gaps(pairs, n_missing)
        n_respondents = self._weigh_the_sample()
        is_same = (
            whole and self.sampling is None and not self.cluster.any(len(columns[0].codes) < n_rows)
        )
        variables = self._variables(pairs, tallies if is_same else None)
        codes, design = tuple(column.codes for column in columns), self._design(columns)
        data = Dataset(
            variables,
            codes,
            self.weights,
            (),
            tuple(n_missing),
            self.cluster,
            None,
            design,
            n_respondents,
        )
        # Both are sums over the processes, which are cached here while all of them take part.
        if (not data.whole_weights) & (data.n_rows <= 1.5) and n_respondents is None:
            raise AldagError(
                f"The weights sum to {data.n_rows:.3g}, and their sum is the sample size. "
                "Give them as sampling_weights, or scale them to sum to the number of respondents."
            )
        if n_respondents is not None:
            figures = n_respondents, round(data.n_rows), round(data.design_effect, 2)
            message = (
                "The {:,} respondents count as {:,}: the design effect is {:.2f}. "
                "Rows in the results are in these effective units."
            )
            self.notes.append(Note(message.format(*figures), Topic.DESIGN_EFFECT, figures))
        object.__setattr__(data, "noted", as_notes(self.notes))
        return data

    def _counts(self, column: Column, *, weighted: bool = True) -> Float[np.ndarray, " values"]:
        return self.cluster.total(column.counts(self.weights if weighted else None))

    def clean(self, column: Column, request: Request) -> None:
        if markers := mark_missing(column, request.na_values, request.levels or ()):
            self.notes.append(
                f"{column.name!r}: read {listing(markers)} as missing. na_values changes that."
            )
        if request.levels is None or request.bins or self.table.decimal == ",":
            recognise_types(column, self.table.decimal)
        if request.bins and not request.recode:
            request.recode = numbers_behind(column)
        apply_recode(column, request, self.notes)
        if request.recode or request.bins:
            column.declared &= not request.bins
            column.untyped |= bool(request.bins)
            if request.bins or not all(isinstance(new, str) for new in request.recode.values()):
                recognise_types(column, self.table.decimal)

    def _drop_void_rows(self, columns: list[Column]) -> None:
        void, reason = blank_rows(self.table.columns), "with no value at all"
        if given := [column for column in self.roles[:2] if column is not None]:
            for column in given:
                mark_missing(column, ())
            ignored = blank_rows([*columns, *given])
            self.weights, self.sampling = (
                None if column is None else read_weights(column, self.table.decimal, ignored)
                for column in self.roles[:2]
            )
            zeros = [own == 0 for own in (self.weights, self.sampling) if own is not None]
            void, reason = np.logical_or.reduce(zeros), "of weight 0"
            self.notes += [f"Weighted each row by {column.name!r}." for column in given]
        if self.roles.weights is not None and self.weights is not None:
            check_frequencies(self.roles.weights, self.weights)
            n, total = self.cluster.total(np.array([len(self.weights), self.weights.sum()]))
            if hints.looks_like_sampling_weights(self.roles.weights, n, total):
                message = (
                    f"{self.roles.weights.name!r} counts as frequencies, so the sample size is "
                    f"{total:,.0f}. If it holds survey weights, set sampling_weights instead."
                )
                self.notes.append(Note(message, Topic.SURVEY_WEIGHTS))
        self._drop_noted(void, reason)

    def _drop_noted(self, void: Bool[np.ndarray, " rows"] | None, reason: str) -> None:
        sizes = [
            0 if void is None else void.sum(),
            len(self._moving[0].codes) if self._moving else 1,
        ]
        n_void, n_rows = self.cluster.total(np.array(sizes)).tolist()
        if n_void == n_rows:
            raise AldagError(f"The table has only rows {reason}. It needs rows with data.")
        if n_void:
            self.notes.append(f"Left out {plural(n_void, 'row')} {reason}.")
        if void is not None:
            self._take(~void)

    def _take(self, rows: np.ndarray) -> None:
        for column in self._moving:
            column.codes = column.codes[rows]
        self.weights, self.sampling = (
            None if own is None else own[rows] for own in (self.weights, self.sampling)
        )

    def _is_variable(
        self, column: Column, request: Request, counts: Float[np.ndarray, " values"]
    ) -> bool:
        if not counts[:-1].any() and request.named and request.missing != "level":
            raise AldagError(f"Column {column.name!r} is empty. Leave it out, or check na_values.")
        if not request.named and (reason := reason_to_leave_out(column, counts)):
            check_not_mixed(column, self.table.decimal)
            self.notes.append(
                f"Left out {column.name!r}: {reason}. To keep it, name it in columns."
            )
            return False
        self.table.check_text(column)
        if request.levels is None and request.bins is None:
            check_not_mixed(column, self.table.decimal)
        return True

    def _settle_gaps(self, pairs: list[Pair], n_missing: list[int]) -> None:
        columns, policies = (
            [column for column, _ in pairs],
            [request.missing for _, request in pairs],
        )
        if any(n_missing) and self.cluster.size == 1:
            kept = [column for column, request in pairs if request.missing == "keep"]
            skippable = [column for column, request in pairs if request.missing != "level"]
            self.notes += hints.gap_notes(columns, skippable, kept)
        if (
            rows := incomplete_rows(columns, n_missing, policies, self.cluster, self.notes)
        ) is not None:
            self._take(~rows)
        if set(policies) == {"keep"} and any(n_missing):
            self._drop_noted(blank_rows(columns), "with no value in these columns")
        for column, request in pairs:
            if request.missing == "keep" and any(n_missing) and column.codes.max() < 0:
                raise AldagError(
                    f"Column {column.name!r} is empty in the rows that are kept. Leave it out."
                )

    def _weigh_the_sample(self) -> int | None:
        """Under a survey design, give each respondent a row and its weight. Returns how many."""
        if not any(self.roles[1:]):
            return None
        if self.roles.weights is not None and self.weights is not None:
            if (self.weights % 1).any() or self.weights.sum() > _MOST_RESPONDENTS:
                raise AldagError(
                    f"With a survey design, {self.roles.weights.name!r} must hold whole "
                    f"frequencies that sum to at most {_MOST_RESPONDENTS:,}. Give survey weights "
                    "as sampling_weights."
                )
            self._take(np.repeat(np.arange(len(self.weights)), self.weights.astype(int)))
        self.weights = None if self.sampling is None else kish_scaled(self.sampling, self.cluster)
        if self.weights is not None and not self.cluster.any(bool((self.weights != 1).any())):
            self.weights = None
        return int(self.cluster.total(np.array([len(self._moving[0].codes)]))[0])

    def _design(self, columns: list[Column]) -> Design | None:
        if not any(self.roles[2:]):
            return None
        design = design_of(self.roles.clusters, self.roles.strata, len(columns[0].codes))
        weights = np.ones(len(design.clusters)) if self.weights is None else self.weights
        effect = clustering_effect(design, [column.codes for column in columns], weights)
        if self.roles.clusters is not None and effect > 1:
            self.weights = weights / effect
        return design

    def _variables(
        self, pairs: list[Pair], tallies: list[np.ndarray] | None
    ) -> tuple[Variable, ...]:
        variables, markers = [], {}
        for at, (column, request) in enumerate(pairs):
            counts = self._counts(column) if tallies is None else tallies[at]
            if request.levels is None and not all(map(is_number, column.values)):
                join_spellings(column, counts.tolist(), self.notes)
                counts = counts if len(counts) == len(column.values) + 1 else self._counts(column)
            if request.levels is None or request.bins:
                seen = [value for value, count in zip(column.values, counts) if count]
                markers[column.name] = hints.likely_markers(seen)
            variables.append(finish_variable(column, request, counts, self.notes))
            if request.levels is None:
                note_look_alikes(column, self.notes)
        self.notes += hints.marker_notes(markers)
        if moved := [column.name for column, request in pairs if request.reordered]:
            self.notes.append(
                f"Put the answers of {listing(moved)} in the order of their scale. "
                "Set levels to choose another."
            )
        guessed = [
            variable.name
            for variable, (_, request) in zip(variables, pairs)
            if variable.ordered and request.ordered is None and len(variable.levels) > 2
        ]
        if guessed:
            self.notes.append(
                f"Took {listing(guessed, 40)} as ordered. Set ordered if that is wrong."
            )
        return tuple(variables)


def copy_of(column: Column) -> Column:
    return dataclasses.replace(column, values=list(column.values))
