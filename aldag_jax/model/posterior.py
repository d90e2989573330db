"""The posterior that users hold."""

import functools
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
from aldag_jax.data.notes import texts_of
from aldag_jax.data.values import Name
from aldag_jax.errors import plural, whole_number
from aldag_jax.files import FilePath
from aldag_jax.kernels.runtime import Runtime
from aldag_jax.markup import text_html
from aldag_jax.model.aldag import Aldag, check_sample_fits, most_probable
from aldag_jax.model.answers import complete_rows, inference
from aldag_jax.model.answers.effects import effect_table
from aldag_jax.model.answers.mixture import Predictor
from aldag_jax.model.answers.queries import query_table
from aldag_jax.model.draws import Group
from aldag_jax.model.network import Network
from aldag_jax.model.notebook import Displayable
from aldag_jax.model.posterior_parts import Parts
from aldag_jax.model.reading.findings import NO_FINDINGS, Findings, find
from aldag_jax.model.reading.links import DECIDED, LIKELY, arcs_by_draw, edge_table, link_table
from aldag_jax.model.saved.documents import load_document, save_document
from aldag_jax.model.saved.models import network_from
from aldag_jax.model.saved.posteriors import parts_from, posterior_document

_STRONG_EVIDENCE = 3.0  # Kass and Raftery's bound, as a log Bayes factor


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
        return None if diagnostics is None else MappingProxyType(diagnostics.as_dict())

    @property
    def n_draws(self) -> int:
        return len(self._parts.draws)

    @property
    def notes(self) -> tuple[str, ...]:
        return texts_of(self._network.notes)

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
            if parts.core_rows is None or not parts.core_rows.has_gaps:
                return group.counts
            return answered_table(parts.core_rows, (*group.parents, group.child))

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
        """The target's distribution with 95% intervals, and the matching rows that answered it.

        `given` maps a variable to a level, or to a list of levels. `do` assumes that the edges are
        causal and that nothing unmeasured confounds them.
        """
        return query_table(self._parts, target, given, do)

    def effect(
        self, outcome: Name, treatment: Name, *, given: Mapping[Any, Any] | None = None
    ) -> pd.DataFrame:
        """The outcome's distribution when the treatment is set to each level, with 95% intervals.

        It assumes that nothing unmeasured confounds the variables. `difference` is from the first
        treatment level. `attrs` has `ancestor_share`, `unobserved` and `notes`.
        """
        return effect_table(self._parts, outcome, treatment, given)

    @functools.cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._parts.restored_draws)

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
        draws, rng = self._parts.restored_draws, np.random.default_rng(seed)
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
        save_document(posterior_document(self._parts), path)

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self._parts,)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Posterior):
            return NotImplemented
        mine, theirs = (posterior_document(own._parts) for own in (self, other))
        return mine == theirs

    def __hash__(self) -> int:
        return hash((self.model, self.n_draws))

    def __repr__(self) -> str:
        return "\n".join(summary_lines(self))

    def _repr_html_(self) -> str:
        return (self._repr_svg_() or "") + text_html(repr(self))


def load(path: FilePath) -> Any:
    """Open a model or a posterior that `save` wrote."""

    def build(document: dict[str, Any]) -> Aldag | Posterior:
        if "posterior" in document:
            return Posterior(parts_from(document))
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
