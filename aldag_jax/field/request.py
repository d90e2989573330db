"""`network`: from data and options to a network."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.formats.sources import Source
from aldag_jax.data.preparation.requests import Names, names_in
from aldag_jax.data.reading import read, wanted_by
from aldag_jax.data.tiers import read_tiers
from aldag_jax.errors import whole_number
from aldag_jax.field.cautions import check_size
from aldag_jax.field.estimation import estimate
from aldag_jax.field.result import Network
from aldag_jax.kernels.processes import Cluster
from aldag_jax.kernels.runtime import Runtime

DEFAULT_BINS = 10  # a scale has four contrasts at most, so more bins cost little and adjust better


def network(
    data: Dataset | Source,
    *,
    tiers: Sequence[Any] | None = None,
    seed: int = 0,
    device: str | None = None,
    memory: float | str | None = None,
) -> Network:
    """Find which answers go together given all the others, how strongly, and for whom.

    Args:
        data: A Dataset, or anything that `read` takes. From that, incomplete rows are kept, and
            numbers are cut into ten bins.
        tiers: Lists of names, ranges or patterns; each list precedes the next, and unnamed
            variables come last. A link is not adjusted for the tiers after its ends'.
        seed: Seeds the filling of gaps.
        device: "cpu", "gpu" or one such as "gpu:0"; by default, all of JAX's default devices.
        memory: The budget, in bytes or as text such as "4GiB".
    """
    cluster = data.cluster if isinstance(data, Dataset) else Cluster()
    with cluster.agreeing() as entries:
        seed, runtime = check_options(seed=seed, device=device, memory=memory)
        if not isinstance(data, Dataset):
            data = read(wanted_by(data, {"tiers": tiers}, DEFAULT_BINS), missing="keep")
        check_size(data)
        members = read_tiers(tiers, data.variables)
        named = _named(data, [tiers])
        entries |= {"the function": "network", "tiers": (members, sorted(named)), "seed": seed}
        entries |= {"the data's variables": data.variables, "its number of rows": data.n_rows}
    runtime.memory = int(cluster.gather(np.array([runtime.memory])).min())
    ranks = np.full(len(data.variables), len(members))
    for rank, tier in enumerate(members):
        ranks[tier] = rank
    return Network(estimate(data, ranks, named, seed, runtime))


def check_options(
    *, seed: int = 0, device: str | None = None, memory: float | str | None = None, **_: Any
) -> tuple[int, Runtime]:
    """Those that need no data, so that a mistake in them shows before a large file is read."""
    return whole_number("seed", seed), Runtime(device, memory)


def _named(data: Dataset, options: list[Any]) -> set[int]:
    """The variables that an option names exactly, and not by a pattern."""
    found = map(Names(data.variables).exact, [*data.picked, *names_in(options)])
    return {at for at in found if at is not None}
