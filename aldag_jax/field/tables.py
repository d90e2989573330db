"""A network's parts as the tables that users hold."""

import numpy as np
import pandas as pd

from aldag_jax.data.values import label_index
from aldag_jax.field.evidence import SURE
from aldag_jax.field.parts import NetworkParts


def links_table(parts: NetworkParts) -> pd.DataFrame:
    links, tiers, names = parts.links, parts.tiers, label_index(parts.names)
    one, other = np.triu_indices(len(names), 1)
    is_swapped = tiers[one] > tiers[other]
    first, second = np.where(is_swapped, other, one), np.where(is_swapped, one, other)
    kinds = np.full(links.probability.shape, None, object)
    for found in parts.moderations:
        if found.probability >= SURE:
            kinds[found.first, found.second] = found.kind
    sizes, chances = np.abs(parts.matrix), np.nan_to_num(links.probability, nan=-1)
    order = np.lexsort([-chances[first, second], -sizes[first, second]])
    pairs = first[order], second[order]
    n_people = links.n_people[pairs]
    return pd.DataFrame(
        {
            "first": names[pairs[0]],
            "second": names[pairs[1]],
            "probability": links.probability[pairs],
            "strength": links.strength[pairs],
            "lower": links.lower[pairs],
            "upper": links.upper[pairs],
            "signed": links.is_signed[pairs],
            "bent": links.is_bent[pairs],
            "directed": tiers[pairs[0]] < tiers[pairs[1]],
            "skip": links.is_skip[pairs],
            "n_rows": n_people if (n_people % 1).any() else n_people.astype(int),
            "finding": pd.Series(kinds[pairs], dtype=object),
        }
    )


def matrix_table(parts: NetworkParts) -> pd.DataFrame:
    names = label_index(parts.names)
    return pd.DataFrame(parts.matrix, names, names, copy=True)
