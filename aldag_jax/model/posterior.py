"""The posterior that users hold."""

import functools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from aldag_jax.data.dataset import Dataset, frame_of
from aldag_jax.data.encoding import encode
from aldag_jax.data.formats.sources import Source
from aldag_jax.data.notes import texts_of
from aldag_jax.data.values import Name
from aldag_jax.errors import AldagError, plural, real_number, whole_number
from aldag_jax.files import FilePath
from aldag_jax.kernels.runtime import Runtime
from aldag_jax.markup import text_html
from aldag_jax.model.aldag import Aldag, check_sample_fits, most_probable
from aldag_jax.model.answers import inference
from aldag_jax.model.answers.effects import effect_table
from aldag_jax.model.answers.mixture import Predictor
from aldag_jax.model.answers.queries import query_table
from aldag_jax.model.level_sets import series
from aldag_jax.model.network import Network
from aldag_jax.model.notebook import Displayable
from aldag_jax.model.posterior_parts import Parts
from aldag_jax.model.reading.finding import POSSIBLE, SURE, Findings
from aldag_jax.model.reading.findings import find
from aldag_jax.model.reading.links import DECIDED, LIKELY, edge_table, link_table
from aldag_jax.model.saved.documents import load_document, save_document
from aldag_jax.model.saved.models import network_from
from aldag_jax.model.saved.posteriors import parts_from, posterior_document
from aldag_jax.model.skips import skip_arcs

_WIDEST_ENDS = 50  # characters of a link's names that leave room for its figures on the line
_FEWEST_DRAWS = 20  # with fewer, a support of 0.7 often passes for 0.9
# What one link with each kind of finding does, and what several do.
_KIND_WORDS = {
    "context": ("holds only in some contexts", "hold only in some contexts"),
    "partial": ("holds only between some answers", "hold only between some answers"),
    "moderation": ("varies in strength", "vary in strength"),
}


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
        """Against families with no asymmetry. An estimate unless the posterior is exact."""
        return self._parts.log_bayes_factor

    @property
    def exact(self) -> bool:
        """Whether the draws are exact and independent, which they are not from filled tables."""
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
        return find(self._parts, self._edges)

    def findings(self, n: int = 10, *, least: float = SURE) -> Findings:
        """At most `n` asymmetries, those most worth reading first. There may be none.

        `least` is the support that one needs, from 0.5 to 1. Those under 0.9 come last, and
        call themselves possible.
        """
        if not POSSIBLE <= real_number("least", least) <= 1:
            raise AldagError(f"least must lie between {POSSIBLE} and 1, not {least!r}.")
        supported = [finding for finding in self._findings if finding.support >= least]
        return Findings(supported[: whole_number("n", n)])

    @property
    def limited(self) -> tuple[Name, ...]:
        """The variables for which k binds, so that a link missing there is no evidence."""
        return tuple(self._network.names[at] for at in self._parts.limited)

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
        at = self._network.position(target)
        variables = self._network.variables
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
        n = whole_number("n", n)
        seed = whole_number("seed", seed)
        runtime = Runtime(device, memory)
        check_sample_fits(self._network, n, runtime)
        return frame_of(self._network.variables, self._predictor.sample(n, seed, runtime))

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
    links = ranked_links(post)
    return links[links.link >= LIKELY]


def skips_of(post: Posterior) -> list[tuple[Name, Name]]:
    """Each gate, with a question that some of its answers skip."""
    names = post._network.names
    return [(names[gate], names[at]) for gate, at in skip_arcs(post._network.variables)]


def ranked_links(post: Posterior) -> pd.DataFrame:
    """Without the skips, which are the questionnaire's own."""
    links, skips = link_table(post._edges), set(map(frozenset, skips_of(post)))
    is_found = [frozenset(pair) not in skips for pair in zip(links.parent, links.child)]
    return links[np.array(is_found, bool)]


def n_asymmetric_links(post: Posterior) -> int:
    """Those that are shown with a label, whether or not a finding puts it into words."""
    return int((likely_links(post).label != "total").sum())


def verdict(post: Posterior) -> str:
    """The links and the findings, counted."""
    n_links = len(likely_links(post))
    caution = ""
    if post.n_draws < _FEWEST_DRAWS:
        caution = f" This rests on only {plural(post.n_draws, 'draw')}: raise n_draws."
    if not n_links:
        return f"No link is likely.{caution}"
    kinds = Counter(own.kind for own in post._findings if own.support >= SURE)
    counted = [
        f"{kinds[kind]} {words[kinds[kind] > 1]}"
        for kind, words in _KIND_WORDS.items()
        if kinds[kind]
    ]
    opening = f"{plural(n_links, 'link')} {'is' if n_links == 1 else 'are'} likely."
    outcome = "As far as these rows can tell, every link holds throughout."
    if counted:
        outcome = f"Of these, {series(counted, 'and')}."
    elif n_labelled := n_asymmetric_links(post):
        outcome = f"Of these, {n_labelled} may not hold throughout, but no pattern is clear."
    n_possible = len(post._findings) - kinds.total()
    possible = f" {plural(n_possible, 'possible exception')} fell short of the evidence needed."
    return f"{opening} {outcome}{possible if n_possible else ''}{caution}"


def link_text(link: Any, titles: Mapping[Name, str]) -> str:
    arrow = "->" if link.direction >= DECIDED else "--"
    return f"{titles[link.parent]} {arrow} {titles[link.child]}"


def sampler_of(post: Posterior) -> str:
    """The method that would repeat it."""
    checks = post._parts.diagnostics
    return "exact" if checks is None or checks.exact_orders else "mcmc"


def how_drawn(post: Posterior) -> str:
    checks = post._parts.diagnostics
    if checks is None:
        return "exact draws"
    how = "draws" if checks.exact_orders else "draws by MCMC"
    return how if checks.n_tables is None else f"{how} from {checks.n_tables} filled tables"


def summary_lines(post: Posterior, n_links: int = 12, n_findings: int = 5) -> list[str]:
    network = post._network
    links = likely_links(post)
    assert network.search is not None
    size = f"{plural(len(network.variables), 'variable')}, {plural(round(network.n_rows), 'row')}"
    drawn = f"k = {network.search.options['k']}, {post.n_draws:,} {how_drawn(post)}"
    lines = [f"Posterior: {size}, {drawn}", verdict(post)]
    if len(shown := links[:n_links]):
        which = f"The strongest {len(shown)}" if len(links) > n_links else "Links"
        lines += ["", f"{which} (-- where the direction is undecided):"]
    width = max((len(link_text(link, network.titles)) for link in shown.itertuples()), default=0)
    for link in shown.itertuples():
        sign = {1: ", rising", -1: ", falling"}.get(link.sign, "")
        label = "" if link.label == "total" else f"; {link.label} ({link.label_share:.2f})"
        strength = f"{100 * link.strength:2.0f} points{sign}"
        ends = link_text(link, network.titles)
        figures = f"probability {link.link:.2f}, {strength}{label}"
        fits = width <= _WIDEST_ENDS
        lines += [f"  {ends:{width}}  {figures}"] if fits else [f"  {ends}", f"      {figures}"]
    if findings := post.findings(n_findings):
        lines += ["", "Findings (a gap is the percentage of answers that differ):"]
    return lines + [f"  {at}. {finding}" for at, finding in enumerate(findings, 1)]
