"""The posterior that users hold."""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from aldag_jax.data.dataset import Dataset, answered_table, frame_of
from aldag_jax.data.encoding import encode
from aldag_jax.data.formats.sources import Source
from aldag_jax.data.values import Name, label_index
from aldag_jax.errors import AldagError, AldagWarning, listing, plural, whole_number
from aldag_jax.files import FilePath
from aldag_jax.kernels.runtime import Runtime
from aldag_jax.markup import frame_html, text_html
from aldag_jax.model.aldag import Aldag, check_sample_fits, most_probable
from aldag_jax.model.answers import complete_rows, inference
from aldag_jax.model.answers.mixture import Predictor, joint_by_draw
from aldag_jax.model.draws import Group
from aldag_jax.model.level_sets import Levels
from aldag_jax.model.network import Network
from aldag_jax.model.notebook import Displayable
from aldag_jax.model.reading.findings import NO_FINDINGS, Findings, find
from aldag_jax.model.reading.links import arcs_by_draw, edge_table, link_table
from aldag_jax.model.saved import posteriors as posterior_storage
from aldag_jax.model.saved.models import load_document, network_from
from aldag_jax.model.saved.posteriors import Parts

LIKELY = 0.5  # a link is drawn from this probability
DECIDED = 0.8  # and has an arrowhead if one direction has this share of it
_STRONG_EVIDENCE = 3.0
_ASSUMPTION = "This assumes that nothing unmeasured confounds the variables."


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Displayable):
    """Models drawn in proportion to their probability. Get one from `posterior` or `load`."""

    _parts: Parts

    @property
    def _network(self) -> Network:
        return self._parts.best

    @functools.cached_property
    def model(self) -> Aldag:
        """The best single model under the Bayes score."""
        return Aldag(self._network)

    @property
    def log_evidence(self) -> float | None:
        """None unless the posterior is exact."""
        return self._parts.log_evidence

    @property
    def log_bayes_factor(self) -> float:
        """For asymmetry, against plain tables alone. An estimate unless the posterior is exact."""
        return self._parts.log_bayes_factor

    @property
    def exact(self) -> bool:
        """Whether the draws are exact and independent."""
        return self._parts.diagnostics is None

    @property
    def diagnostics(self) -> Mapping[str, Any] | None:
        diagnostics = self._parts.diagnostics
        return None if diagnostics is None else MappingProxyType(diagnostics)

    @property
    def n_draws(self) -> int:
        return len(self._parts.draws)

    @property
    def notes(self) -> tuple[str, ...]:
        return self._network.notes

    @functools.cached_property
    def _edges(self) -> pd.DataFrame:
        return edge_table(self._parts.draws)

    @property
    def edges(self) -> pd.DataFrame:
        """A row for each edge that was drawn, the most probable links first.

        `probability` is that of parent → child, which the labels' columns add up to, and `link`
        that of an edge either way. Take two rows that differ in the parent and agree in the child's
        other parents: `strength` is the share of answers by which their distributions differ, on
        average. `sign` is 1 or −1 for a monotone trend between ordered or binary variables.
        """
        return self._edges.copy()

    @functools.cached_property
    def _findings(self) -> Findings:
        parts, arcs = self._parts, arcs_by_draw(self._parts.draws).mean(axis=0)

        def seen(group: Group) -> Float[np.ndarray, "*parents levels"]:
            if parts.rows is None or not parts.rows.has_gaps:
                return group.counts
            return answered_table(parts.rows, (*group.parents, group.child))

        return find(parts.draws, parts.extras, arcs + arcs.T, seen, parts.log_bayes_factor)

    def findings(self, n: int = 10) -> Findings:
        """At most `n` asymmetries, those most worth reading first. There may be none."""
        return Findings(self._findings[: whole_number("n", n)])

    def query(
        self,
        target: Name,
        *,
        given: Mapping[Any, Any] | None = None,
        do: Mapping[Any, Any] | None = None,
    ) -> pd.DataFrame:
        """The target's distribution with 95% intervals, and the rows that match the evidence.

        `given` maps a variable to a level, or to a list of levels. `do` assumes that the edges are
        causal and that nothing unmeasured confounds them.
        """
        at, (evidence, forced) = (
            self._network.position(target),
            inference.conditions(self._network, given, do),
        )
        variable = self._network.variables[at]
        shares = _normalised(joint_by_draw(self._parts.draws, (at,), evidence, forced))
        index = label_index(variable.levels, variable.name)
        return pd.DataFrame(_summed_up(shares), index).assign(n_rows=self._n_matching(evidence))

    def _n_matching(self, evidence: Mapping[int, Levels]) -> float:
        if (rows := self._parts.rows) is None:
            return np.nan
        matches = np.ones(len(rows.codes[0]), bool)
        for variable, levels in evidence.items():
            matches &= np.isin(rows.codes[variable], levels)
        total = float(matches.sum() if rows.weights is None else rows.weights[matches].sum())
        return int(total) if total.is_integer() else total

    def effect(
        self, outcome: Name, treatment: Name, *, given: Mapping[Any, Any] | None = None
    ) -> pd.DataFrame:
        """The outcome's distribution when the treatment is set to each level, with 95% intervals.

        It assumes that nothing unmeasured confounds the variables. `difference` is from the first
        treatment level. `attrs` has `ancestor_share`, `unobserved` and `notes`.
        """
        network, draws = self._network, self._parts.draws
        y, x = network.position(outcome), network.position(treatment)
        evidence, _ = inference.conditions(network, given, None)
        if x == y or {x, y} & set(evidence):
            raise AldagError("Name different variables as the outcome, the treatment and in given.")
        treated, answer = network.variables[x], network.variables[y]
        every = {x: tuple(range(len(treated.levels)))}
        shares = _normalised(joint_by_draw(draws, (x, y), evidence, every))
        differences = _summed_up(shares - shares[:, :1])
        frame = _Effects(
            {
                "treatment": label_index(t for t in treated.levels for _ in answer.levels),
                "outcome": label_index(answer.levels * len(treated.levels)),
                **_summed_up(shares),
                "difference": differences.pop("probability"),
                **{f"difference_{name}": values for name, values in differences.items()},
            }
        )
        arcs = arcs_by_draw(draws)
        below = arcs[:, x]
        for _ in network.variables:
            below = below | (below[:, :, None] & arcs).any(axis=1)
        share, unobserved = float(below[:, y].mean()), self._lacking_rows(x, arcs, evidence)
        notes = [
            _ASSUMPTION,
            f"{treated.name!r} is an ancestor of {answer.name!r} in {share:.0%} of draws.",
        ]
        if unobserved:
            more = f" and in {len(unobserved) - 5} more contexts" if len(unobserved) > 5 else ""
            notes.append(
                f"No row has {'; or '.join(unobserved[:5])}{more}. There the model extrapolates."
            )
        if not _is_put_first(network, treated.name, answer.name):
            notes.append(
                f"Nothing puts {treated.name!r} before {answer.name!r}, and the data says little "
                "about direction. Give tiers or an order to posterior."
            )
            warnings.warn(notes[-1], AldagWarning, stacklevel=2)
        if after := [network.names[v] for v in evidence if below[:, v].mean() > LIKELY]:
            notes.append(f"The treatment probably affects {listing(after)}, which biases this.")
        frame.attrs |= {
            "ancestor_share": share,
            "unobserved": tuple(unobserved),
            "notes": tuple(notes),
        }
        return frame

    def _lacking_rows(self, x: int, arcs: np.ndarray, evidence: Mapping[int, Levels]) -> list[str]:
        """The contexts of the treatment's likely parents, and of `given`, that lack a level."""
        rows, variables = self._parts.rows, self._network.variables
        if rows is None:
            return []
        chances = arcs[:, :, x].mean(axis=0)
        others = sorted({*np.flatnonzero(chances >= LIKELY).tolist(), *evidence})
        codes = np.array([rows.codes[v] for v in (*others, x)])
        usable = (codes >= 0).all(axis=0)
        for variable, levels in evidence.items():
            usable &= np.isin(rows.codes[variable], levels)
        seen: dict[tuple[int, ...], set[int]] = {}
        for *context, level in np.unique(codes[:, usable], axis=1).T.tolist():
            seen.setdefault(tuple(context), set()).add(level)
        if not seen:
            return ["the given levels"]
        return [
            " and ".join(
                f"{variables[v].name} = {variables[v].levels[at]}"
                for v, at in zip((x, *others), (level, *context))
            )
            for context, levels in seen.items()
            for level in range(len(variables[x].levels))
            if level not in levels
        ]

    @functools.cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._parts.draws, self._parts.draws.means)

    def log_prob(self, data: Source | Dataset, *, unseen: str = "error") -> pd.Series:
        """Each row's log-probability, averaged over the draws, with missing cells summed out."""
        codes, index, _ = encode(self._network.variables, data, unseen)
        return pd.Series(self._predictor.log_joint(codes), index, name="log_prob")

    def predict_proba(
        self, data: Source | Dataset, target: Name, *, unseen: str = "error"
    ) -> pd.DataFrame:
        """The target's distribution given each row's other cells, a column for each level."""
        at, variables = self._network.position(target), self._network.variables
        codes, index, _ = encode(variables, data, unseen, ignore=at)
        return inference.posterior(self._predictor.log_joint(codes, (at,)), variables[at], index)

    def predict(self, data: Source | Dataset, target: Name, *, unseen: str = "error") -> pd.Series:
        """The target's most probable level for each row."""
        return most_probable(self.predict_proba(data, target, unseen=unseen))

    def sample(
        self,
        n: int,
        *,
        seed: int = 0,
        device: str | None = None,
        memory: float | str | None = None,
    ) -> pd.DataFrame:
        """`n` synthetic rows, each from a draw of its own choosing."""
        n, seed, runtime = whole_number("n", n), whole_number("seed", seed), Runtime(device, memory)
        check_sample_fits(self._network, n, runtime)
        draws, rng = self._parts.draws, np.random.default_rng(seed)
        sizes = rng.multinomial(n, np.full(len(draws), 1 / len(draws))).tolist()
        codes: list[Int[np.ndarray, "variables rows"]] = [
            np.zeros((len(draws.variables), 0), np.int8)
        ]
        for draw in np.flatnonzero(sizes).tolist():
            own = int(rng.integers(2**63))
            codes.append(complete_rows.draw(draws.network(draw), sizes[draw], own, runtime))
        return frame_of(draws.variables, np.concatenate(codes, axis=1)[:, rng.permutation(n)])

    def save(self, path: FilePath) -> None:
        """Write the posterior as JSON. It holds the prepared rows, to count those that match."""
        posterior_storage.save_parts(self._parts, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self._parts,)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Posterior):
            return NotImplemented
        mine, theirs = (posterior_storage.to_document(own._parts) for own in (self, other))
        return mine == theirs

    def __hash__(self) -> int:
        return hash((self.model, self.n_draws))

    def __repr__(self) -> str:
        return "\n".join(summary_lines(self))

    def _repr_html_(self) -> str:
        return (self._repr_svg_() or "") + text_html(repr(self))


class _Effects(pd.DataFrame):
    """A DataFrame that states its assumptions wherever it is shown."""

    @property
    def _constructor(self) -> type["_Effects"]:
        return _Effects

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self.attrs.get("notes", ())])

    def _repr_html_(self) -> str:
        return frame_html(self) + text_html("\n".join(self.attrs.get("notes", ())))


def _is_put_first(network: Network, first: Name, second: Name) -> bool:
    assert network.search is not None
    options = network.search.options
    tiers = [(name,) for name in options["order"] or ()] or options["tiers"] or ()
    rank = {name: at for at, tier in enumerate(tiers) for name in tier}
    is_required = (first, second) in options["required"]
    return is_required or rank.get(first, len(tiers)) < rank.get(second, len(tiers))


def _normalised(joint: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    if not joint.sum(axis=-1).all():
        raise AldagError("The evidence in given contradicts do. Change one of them.")
    return joint / joint.sum(axis=-1, keepdims=True)


def _summed_up(by_draw: Float[np.ndarray, "..."]) -> dict[str, np.ndarray]:
    mean, (lower, upper) = by_draw.mean(axis=0), np.quantile(by_draw, [0.025, 0.975], axis=0)
    columns = mean, np.minimum(lower, mean), np.maximum(upper, mean)
    return dict(zip(("probability", "lower", "upper"), map(np.ravel, columns)))


def load(path: FilePath) -> Any:
    """Open a model or a posterior that `save` wrote."""

    def build(document: dict[str, Any]) -> Aldag | Posterior:
        if "posterior" in document:
            return Posterior(posterior_storage.parts_from(document))
        return Aldag(network_from(document))

    return load_document(path, build)


def likely_links(post: Posterior) -> pd.DataFrame:
    links = link_table(post._edges)
    return links[links.link >= LIKELY]


def verdict(post: Posterior) -> str:
    value = post.log_bayes_factor
    figure = f"log Bayes factor {'' if post.exact else 'estimated at '}{value:,.1f}"
    if value > _STRONG_EVIDENCE:
        return f"There is strong evidence of asymmetry, against a plain network ({figure})."
    if value > 0:
        return f"There is only weak evidence of asymmetry, against a plain network ({figure})."
    return f"There is no evidence of asymmetry: a plain network does as well ({figure})."


def link_text(link: Any) -> str:
    return f"{link.parent} {'->' if link.direction >= DECIDED else '--'} {link.child}"


def summary_lines(post: Posterior, n_links: int = 12, n_findings: int = 5) -> list[str]:
    network, links = post._network, likely_links(post)
    assert network.search is not None
    size = f"{plural(len(network.variables), 'variable')}, {plural(round(network.n_rows), 'row')}"
    how = "exact draws" if post.exact else "draws by MCMC"
    lines = [
        f"Posterior: {size}, k = {network.search.options['k']}, {post.n_draws:,} {how}",
        verdict(post),
        "",
    ]
    shown = links[:n_links]
    width = max((len(link_text(link)) for link in shown.itertuples()), default=0)
    lines.append(
        (f"The strongest {len(shown)} of " if len(links) > n_links else "")
        + f"{plural(len(links), 'likely link')} "
        "(-- where the direction is undecided):"
        if len(links)
        else "No link is likely."
    )
    for link in shown.itertuples():
        sign = {1: ", rising", -1: ", falling"}.get(link.sign, "")
        lines.append(
            f"  {link_text(link):{width}}  probability {link.link:.2f}, {100 * link.strength:2.0f} "
            f"points{sign}; {link.label} ({link.label_share:.2f})"
        )
    findings = post.findings(n_findings)
    lines += [
        "",
        "Findings (a gap is the percentage of answers that differ):" if findings else NO_FINDINGS,
    ]
    return lines + [f"  {at}. {finding}" for at, finding in enumerate(findings, 1)]
