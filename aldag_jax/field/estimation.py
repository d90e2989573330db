"""From a Dataset to a network's parts: plan its fields, fit each, and gather their links."""

import dataclasses
import math
from collections.abc import Callable, Collection, Sequence

import jax
import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Int
from threadpoolctl import threadpool_limits

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.notes import Notes, Topic, as_notes
from aldag_jax.data.variables import Variable
from aldag_jax.field import cautions
from aldag_jax.field.field import Field
from aldag_jax.field.findings import without_repeats
from aldag_jax.field.forms import without_forms
from aldag_jax.field.layout import Layout, layout_for
from aldag_jax.field.parts import Links, Moderation, NetworkParts
from aldag_jax.field.placed import PlacedField
from aldag_jax.field.plans import Plan, plans_for, skip_pairs
from aldag_jax.field.reading import Reading, read_field
from aldag_jax.field.responses import Responses
from aldag_jax.field.screening import screen
from aldag_jax.kernels.runtime import Runtime
from aldag_jax.progress import progress
from aldag_jax.version import __version__

# The reader warns of these, and the network says what it did about them.
_SAID_ANEW = (Topic.DETERMINED, Topic.NEVER_TOGETHER)
_STEP_SHARE = 0.02  # of a field's remaining work, that one step of its fit is shown to do


def estimate(
    data: Dataset,
    tiers: Int[np.ndarray, " variables"],
    named: Collection[int],
    seed: int,
    runtime: Runtime,
) -> NetworkParts:
    """The variables that are `named` are never set aside."""
    notes: Notes = [note for note in data.noted if note.topic not in _SAID_ANEW]
    # The host's algebra is small, and its idle threads would spin on the cores that XLA needs.
    with threadpool_limits(1, "blas"):
        responses, of_forms = without_forms(Responses.of(data, notes), notes)
        plans, kept, unread = screen(responses, plans_for(responses, tiers), named, notes)
        cautions.check_enough_variables(responses, kept, notes)
        links, moderations = runtime.retrying(
            "fitting the network", lambda: _read_fields(responses, plans, seed, runtime, notes)
        )
    _complete(links, responses)
    place = {variable: at for at, variable in enumerate(kept)}
    parts = NetworkParts(
        _without_lost_gates([responses.variables[at] for at in kept]),
        tuple(responses.present[at] for at in kept),
        tiers[kept],
        links.among(kept),
        (),
        float(responses.total(responses.people.sum())),
        float(data.n_rows),
        (),
        seed,
        (("aldag_jax", __version__), *((m.__name__, m.__version__) for m in (jax, np, pd, scipy))),
    )
    renumbered = []
    for found in without_repeats(moderations):
        first, second = parts.in_order(place[found.first], place[found.second])
        renumbered.append(
            found._replace(first=first, second=second, moderator=place[found.moderator])
        )
    notes += cautions.closing_notes(parts, responses, kept, unread | of_forms)
    return dataclasses.replace(parts, moderations=tuple(renumbered), notes=as_notes(notes))


def _read_fields(
    responses: Responses,
    plans: Sequence[Plan],
    seed: int,
    runtime: Runtime,
    notes: Notes,
) -> tuple[Links, list[Moderation]]:
    links, moderations = Links.unknown(len(responses.variables)), []
    layouts: list[Layout] = []
    n_rows = responses.total(np.array([responses.asked_all(plan.members).sum() for plan in plans]))
    sizes = n_rows * [len(plan.used) for plan in plans]
    everything = None
    if len(plans) > 1:
        used = sorted({variable for plan in plans for variable in plan.used})
        everything = Field.of(responses, used, np.arange(len(responses.weights)))
    has_converged = True
    with progress("Fitting the network", sum(sizes)) as advance:
        # The largest goes first, so that the others can use its kernels.
        for at in np.argsort(-sizes, kind="stable"):
            plan = plans[at]
            field = Field.of(
                responses, plan.used, np.flatnonzero(responses.asked_all(plan.members))
            )
            is_read = _is_read(field, plan)
            bar = _Bar(advance, sizes[at])
            if is_read.any():
                layouts.append(layout_for(field, layouts, runtime, everything))
                reading = read_field(
                    PlacedField(field, layouts[-1], runtime), is_read, seed, bar.step
                )
                _gather(links, reading, field, is_read)
                moderations += reading.moderations
                has_converged &= reading.has_converged
            bar.finish()
    if not has_converged:
        notes.append(cautions.unconverged())
    return links, moderations


@dataclasses.dataclass
class _Bar:
    """A field's part of the progress bar. How many steps a fit will take is not known."""

    advance: Callable[[float], None]
    left: float

    def step(self) -> None:
        self.advance(_STEP_SHARE * self.left)
        self.left *= 1 - _STEP_SHARE

    def finish(self) -> None:
        self.advance(self.left)


def _is_read(field: Field, plan: Plan) -> Bool[np.ndarray, "items items"]:
    is_planned = np.zeros((len(field.responses.variables),) * 2, bool)
    is_planned[tuple(np.array(plan.pairs, int).reshape(-1, 2).T)] = True
    variables = [item.variable for item in field.items]
    is_read = (is_planned | is_planned.T)[np.ix_(variables, variables)]
    return is_read & field.is_known if is_read.any() else is_read


def _gather(links: Links, reading: Reading, field: Field, is_read: np.ndarray) -> None:
    variables = np.array([item.variable for item in field.items])
    first, second = np.nonzero(is_read)
    for table, of_field in zip(links, reading.links):
        table[variables[first], variables[second]] = of_field[first, second]


def _complete(links: Links, responses: Responses) -> None:
    """Mark the skips, and count the people of the pairs that no field could weigh."""
    for pair in skip_pairs(responses):
        links.is_skip[pair] = links.is_skip[pair[::-1]] = True
    links.probability[links.is_skip] = 1
    first, second = np.nonzero(np.triu(np.isnan(links.n_people), 1))
    people, codes = responses.people, responses.codes
    counts = [people @ ((codes[a] >= 0) & (codes[b] >= 0)) for a, b in zip(first, second)]
    links.n_people[first, second] = links.n_people[second, first] = responses.total(
        np.array(counts)
    )
    if math.isclose(people.sum(), people.round().sum()):
        links.n_people[:] = links.n_people.round()  # float32 has added quarters and thirds


def _without_lost_gates(variables: Sequence[Variable]) -> tuple[Variable, ...]:
    names = {variable.name for variable in variables}
    return tuple(
        dataclasses.replace(variable, skips=tuple(x for x in variable.skips if x.gate in names))
        for variable in variables
    )
