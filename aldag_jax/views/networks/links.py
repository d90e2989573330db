"""The links that a posterior's pictures show, and how a sign looks."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from aldag_jax.model.arcs import Arc
from aldag_jax.model.reading.results import Results
from aldag_jax.views.networks.layout import Strengths

_LEAST_IN_A_GROUP = 0.01  # a weaker link is left out of that group's picture


class Look(NamedTuple):
    """Dark or light, and whole or broken, so that they differ in grey too."""

    colour: str
    style: str
    meaning: str


POSITIVE = Look("#005a9c", "solid", "rise together")
NEGATIVE = Look("#d55e00", "dashed", "one rises as the other falls")
UNSIGNED = Look("#a6a6a6", "solid", "no single trend")
SKIP = Look("#808080", "dotted", "skipped by the questionnaire")


class Link(NamedTuple):
    arc: Arc
    strength: float
    look: Look
    is_directed: bool = False
    findings: Sequence[int] = ()  # their numbers


def look_of(sign: float) -> Look:
    return POSITIVE if sign > 0 else NEGATIVE if sign < 0 else UNSIGNED


def looks_among(used: Iterable[Look]) -> list[Look]:
    """Each once, in the order of a key."""
    present = set(used)
    return [look for look in (POSITIVE, NEGATIVE, UNSIGNED, SKIP) if look in present]


def likely_links(results: Results) -> list[Link]:
    return [
        Link(own.arc, own.strength, look_of(own.sign), own.is_directed, own.findings)
        for own in results.likely_links.itertuples()
    ]


def links_of_group(results: Results, group: int) -> list[Link]:
    """Marked only with the findings that tell the groups apart."""
    links = []
    for link in (own for own in likely_links(results) if own.arc in results.grouped_links):
        grouped = results.grouped_links[link.arc]
        strength, look = grouped.strengths[group], look_of(grouped.signs[group])
        marks = [n for n in link.findings if results.groups.name in results.findings[n - 1].context]
        if strength >= _LEAST_IN_A_GROUP:
            links.append(link._replace(strength=strength, look=look, findings=marks))
    return links


def as_matrix(links: Sequence[Link], n_variables: int) -> Strengths:
    result = np.zeros((n_variables, n_variables))
    for link in links:
        result[link.arc] = result[link.arc[::-1]] = link.strength
    return result
