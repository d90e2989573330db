"""The network that users hold."""

import functools
from dataclasses import dataclass
from typing import Any

import pandas as pd

from aldag_jax.data.notes import texts_of
from aldag_jax.data.saved.documents import save_document
from aldag_jax.errors import whole_number
from aldag_jax.field.evidence import SURE
from aldag_jax.field.finding import NetworkFinding, NetworkFindings, checked_least
from aldag_jax.field.parts import NetworkParts
from aldag_jax.field.saved import network_document
from aldag_jax.field.summary import summary_lines
from aldag_jax.field.tables import links_table, matrix_table
from aldag_jax.files import FilePath
from aldag_jax.markup import text_html


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Which answers go together, given all the others. Get one from `network` or `load`."""

    _parts: NetworkParts

    @functools.cached_property
    def _links(self) -> pd.DataFrame:
        return links_table(self._parts)

    @property
    def links(self) -> pd.DataFrame:
        """A row for each pair, with the largest probability × strength first.

        `first` is in the earlier tier, or else the earlier column. `strength` is a partial
        correlation, with its 95% interval from `lower` to `upper`. It has a sign only if `signed`,
        and it understates a link that is `bent`. A pair that is plainly unlinked has no strength,
        and one that too few people answered has no probability. `directed` marks a pair across
        tiers, and `skip` a gate with its follow-up. `n_rows` counts the people behind the figures,
        and `finding` is the kind of the link's own.
        """
        return self._links.copy()

    @property
    def matrix(self) -> pd.DataFrame:
        """Probability × strength for every two variables, and 0 where there is no strength."""
        return matrix_table(self._parts)

    def findings(self, n: int = 10, *, least: float = SURE) -> NetworkFindings:
        """At most `n` links that are clearly weaker for some people, the most probable first.

        `least` is the probability that one needs, from 0.5 to 1. Those under 0.9 call themselves
        possible.
        """
        n, least, parts = whole_number("n", n), checked_least(least), self._parts
        probable = [found for found in parts.moderations if found.probability >= least]
        return NetworkFindings(NetworkFinding.of(found, parts) for found in probable[:n])

    @property
    def notes(self) -> tuple[str, ...]:
        return texts_of(self._parts.notes)

    def save(self, path: FilePath) -> None:
        """Write the network as JSON. It holds no one's answers."""
        save_document(network_document(self._parts), path)

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self._parts,)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Network):
            return NotImplemented
        return network_document(self._parts) == network_document(other._parts)

    def __hash__(self) -> int:
        return hash((tuple(self._parts.names), self._parts.n_people))

    def __repr__(self) -> str:
        return "Network: " + "\n".join(summary_lines(self._parts))

    def _repr_html_(self) -> str:
        return text_html(repr(self))
