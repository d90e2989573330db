"""Equivalence classes against enumeration."""

import itertools

import pytest

from aldag_jax.search.counts import bits
from aldag_jax.search.graphs.patterns import cpdag_arcs
from aldag_jax.search.setup.constraints import build_constraints
from tests.helpers import random_graph


@pytest.mark.parametrize("seed", range(25))
def test_cpdag_is_what_equivalent_dags_share(seed):
    graph, parents = random_graph(seed, 5, 0.55)

    def colliders(edges):
        pairs = itertools.permutations(edges, 2)
        return {(a, b, c) for (a, c), (b, d) in pairs if c == d and not skeleton.has_edge(a, b)}

    skeleton, common = graph.to_undirected(), set(graph.edges)
    for order in itertools.permutations(range(5)):
        edges = {tuple(sorted(edge, key=order.index)) for edge in graph.edges}
        if colliders(edges) == colliders(graph.edges):
            common &= edges
    found = cpdag_arcs(parents, build_constraints(range(5), [2] * 5, 4))
    assert {(a, b) for b in range(5) for a in bits.members(found[b])} == common
