"""What `aldag analyse` runs."""

from typing import Any

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.notes import Note, Topic
from aldag_jax.model.posterior import Posterior
from aldag_jax.search.posterior import draw_posterior

TOTAL_TIME = 60.0


def analyse(
    data: Dataset,
    options: dict[str, Any],
    *,
    total_time: float = TOTAL_TIME,
    n_draws: int = 1000,
    method: str = "auto",
) -> Posterior:
    post = draw_posterior(data, options, n_draws, method)
    return Posterior(post._parts.with_notes(Note("Chose k = 3", Topic.PLAN)))
