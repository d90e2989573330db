"""Synthetic surveys for the network's tests. Most have six five-point items, to share kernels."""

import numpy as np
import pandas as pd

import aldag_jax as ax

NAMES = list("abcdef")


def cut(scores):
    """Five uneven points."""
    return np.digitize((scores - np.mean(scores)) / np.std(scores), [-1.1, -0.2, 0.5, 1.3]) + 1


def chain(n_rows, seed=0, pull=0.45, names=NAMES):
    """Each item follows the one before it, and no other."""
    rng = np.random.default_rng(seed)
    points = np.arange(1, 6)
    odds = np.exp(pull * np.outer(points - 3, points - 3) - pull * (points - 3.3) ** 2 * 0.7)
    below = (odds / odds.sum(axis=1, keepdims=True)).cumsum(axis=1)
    columns = [rng.choice(points, n_rows, p=[0.1, 0.2, 0.3, 0.25, 0.15])]
    for _ in names[1:]:
        columns.append(1 + (below[columns[-1] - 1] < rng.random((n_rows, 1))).sum(axis=1))
    return pd.DataFrame(dict(zip(names, columns)))


def gated(n_rows, seed=0):
    """b goes inversely with c only where a is 4 or 5. a goes with c, and d with e."""
    rng = np.random.default_rng(seed)
    a, b, d, f = (cut(rng.normal(size=n_rows)) for _ in range(4))
    c = cut(0.5 * a - 0.9 * (b - 3) * (a >= 4) + rng.normal(size=n_rows))
    e = cut(0.5 * d + rng.normal(size=n_rows))
    return pd.DataFrame(dict(zip(NAMES, (a, b, c, d, e, f))))


def network(rows, **options):
    """Of scales, where `options` are those of `read` or of `network`."""
    of_network = {name: options.pop(name) for name in ("tiers", "seed") if name in options}
    return ax.network(ax.read(rows, missing="keep", **options), **of_network)


def pairs(net, least=0.9):
    links = net.links.query("probability >= @least and not skip")
    return {"".join(sorted(map(str, ends))) for ends in zip(links["first"], links.second)}


def link(net, one, other):
    links = net.links
    (row,) = links[links["first"].isin([one, other]) & links.second.isin([one, other])].itertuples()
    return row


def has_note(net, words):
    return any(words in note for note in net.notes)


CHAIN = {"ab", "bc", "cd", "de", "ef"}
