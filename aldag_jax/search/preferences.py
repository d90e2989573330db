"""Each variable's parent sets in order of preference.

A variable takes the first set that lies within its predecessors. Both ways of choosing parents,
by conditional mutual information and by score, come down to such a list.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt64

from aldag_jax.search import bits
from aldag_jax.search.constraints import Constraints
from aldag_jax.search.counts import Counts

PARENT_RULES = ("cmi", "infotheo")
_MASKS_AT_ONCE = 2**15


class Preference(NamedTuple):
    parents: list[int]
    scores: Float[np.ndarray, " sets"]

    def choice(self, predecessors: int) -> int:
        return next(at for at, parents in enumerate(self.parents) if not parents & ~predecessors)


def chosen_parents(
    preferences: Sequence[Preference], order: Sequence[int] | np.ndarray
) -> list[int]:
    parents, placed = [0] * len(order), 0
    for variable in map(int, order):
        parents[variable] = preferences[variable].parents[preferences[variable].choice(placed)]
        placed |= 1 << variable
    return parents


class _Branch(NamedTuple):
    question: int
    path: tuple[int, ...]  # the rank of each choice so far
    chosen: int
    sure: int  # certainly predecessors
    open: int  # candidates that may be predecessors


def cmi_parent_sets(
    counts: Counts,
    constraints: Constraints,
    k: int,
    rule: str,
    questions: Sequence[tuple[int, int, int]],
    before: Sequence[int],
) -> list[list[int]]:
    """For each (child, sure predecessors, possible ones), every outcome of the greedy choice.

    The best candidate is taken if it is a predecessor, else the second best, and so on. Listing
    these branches depth first puts the right outcome ahead of any other that fits.
    """
    after = bits.transposed(before)
    outcomes: list[list[tuple[tuple[int, ...], int]]] = [[] for _ in questions]
    branches = [
        _Branch(at, (), constraints.required[child], sure, possible & constraints.allowed[child])
        for at, (child, sure, possible) in enumerate(questions)
    ]
    while branches:
        undecided = []
        for branch in branches:
            rest = branch.open & ~branch.chosen
            if branch.chosen.bit_count() >= k:
                outcomes[branch.question].append((branch.path, branch.chosen))
            elif not rest & ~branch.sure and (branch.chosen | rest).bit_count() <= k:
                outcomes[branch.question].append((branch.path, branch.chosen | rest))
            else:
                undecided.append((branch, 1 << questions[branch.question][0], bits.members(rest)))
        sums = counts.xlogx(
            branch.chosen | 1 << candidate | extra
            for branch, child, candidates in undecided
            for candidate in candidates
            for extra in (child, 0)
        )
        branches = []
        for (question, path, chosen, sure, rest), child, candidates in undecided:
            # n·I(child; x | chosen), up to terms without x. infotheo drops the second term.
            faulty = rule == "infotheo" and chosen.bit_count() == 2
            gains = [
                sums[chosen | 1 << x | child] - (0 if faulty else sums[chosen | 1 << x])
                for x in candidates
            ]
            for rank, x in enumerate(ranked(candidates, gains, counts.tolerance)):
                if rest >> x & 1:
                    taken = _Branch(
                        question, (*path, rank), chosen | 1 << x, sure | before[x], rest
                    )
                    branches.append(taken)
                    if sure >> x & 1:
                        break
                    rest &= ~(1 << x | after[x])
            else:
                outcomes[question].append(((*path, len(candidates)), chosen))
    return [[parents for _, parents in sorted(found)] for found in outcomes]


def ranked(candidates: Sequence[int], gains: Sequence[float], tolerance: float) -> list[int]:
    """By decreasing gain, and by column among ties."""
    keyed, leader = [], np.inf
    for gain, candidate in sorted(zip(gains, candidates), reverse=True):
        if gain < leader - tolerance:
            leader = gain
        keyed.append((-leader, candidate))
    return [candidate for _, candidate in sorted(keyed)]


def by_score(
    parents: Sequence[int], scores: Float[np.ndarray, " sets"], tolerance: float
) -> Preference:
    """Best first, and among ties the fewest parents and the earliest columns.

    A set that comes after itself less one parent can never be taken, and is dropped.
    """
    plain = sorted(range(len(parents)), key=lambda at: (parents[at].bit_count(), parents[at]))
    ranking = ranked(range(len(plain)), (-scores[plain]).tolist(), tolerance)
    kept = []
    seen: set[int] = set()
    for at in (plain[rank] for rank in ranking):
        if seen.isdisjoint([parents[at] ^ 1 << parent for parent in bits.members(parents[at])]):
            kept.append(at)
        seen.add(parents[at])
    return Preference([parents[at] for at in kept], scores[kept])


def first_fit(
    parents: UInt64[np.ndarray, " sets"], masks: UInt64[np.ndarray, " masks"]
) -> Int[np.ndarray, " masks"]:
    """For each mask, the position of the first set within it, of which there must be one.

    For each byte of a mask, a table gives the sets that it admits, 64 to a word.
    """
    n_words, n_bytes = -(-len(parents) // 64), max(1, -(-int(parents.max()).bit_length() // 8))
    if len(masks) * len(parents) <= 2**17:
        return (parents[None] & ~masks[:, None] == 0).argmax(axis=1)
    own = np.resize(parents, n_words * 64).astype("<u8").view(np.uint8).reshape(-1, 8).T[:n_bytes]
    admits = own[:, None] & ~np.arange(256, dtype=np.uint8)[None, :, None] == 0
    tables = np.ascontiguousarray(np.packbits(admits, axis=2, bitorder="little")).view("<u8")
    tables = np.ascontiguousarray(tables.transpose(2, 0, 1))
    result = np.zeros(len(masks), np.int32)
    for start in range(0, len(masks), _MASKS_AT_ONCE):
        part = masks[start : start + _MASKS_AT_ONCE].astype("<u8").view(np.uint8).reshape(-1, 8)
        digits, waiting = part.T[:n_bytes].astype(np.intp), np.arange(start, start + len(part))
        for word, table in enumerate(tables):
            fitting = table[0].take(digits[0])
            for admitted, digit in zip(table[1:], digits[1:]):
                fitting &= admitted.take(digit)
            result[waiting] = np.bitwise_count(~fitting & (fitting - np.uint64(1))) + np.int32(
                64 * word
            )
            none = np.flatnonzero(fitting == 0)
            if not len(none):
                break
            digits, waiting = digits.take(none, axis=1), waiting.take(none)
    return result
