"""`effect`: an outcome's distribution under each treatment, adjusted for other variables."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from threadpoolctl import threadpool_limits

from aldag_jax.data.dataset import Dataset
from aldag_jax.data.formats.sources import Source
from aldag_jax.data.notes import Notes, as_notes, quoted, texts_of
from aldag_jax.data.preparation.requests import Names
from aldag_jax.data.privacy import FEWEST_PEOPLE
from aldag_jax.data.reading import Wanted, read
from aldag_jax.data.values import Name, is_number, label_index, one_or_more
from aldag_jax.errors import AldagError, AldagWarning, listing, plural
from aldag_jax.field import cautions
from aldag_jax.field.adjusting import OUTCOME, TREATMENT, Adjuster, Estimates
from aldag_jax.field.copies import redundant_variables
from aldag_jax.field.field import Field
from aldag_jax.field.request import DEFAULT_BINS, check_options
from aldag_jax.field.responses import Responses
from aldag_jax.field.tables import level_labels
from aldag_jax.frames import NotedFrame
from aldag_jax.kernels.field.pairs import LEAST_CHANCE
from aldag_jax.kernels.processes import Cluster

# Groups barely overlap if so many people have under this part of the usual chance of a treatment.
_MANY, _PART_OF_THE_USUAL = 0.05, 0.1


def effect(
    data: Dataset | Source,
    outcome: Name,
    treatment: Name,
    *,
    adjust: Sequence[Any],
    seed: int = 0,
    device: str | None = None,
    memory: float | str | None = None,
) -> pd.DataFrame:
    """The outcome's shares if everyone had each level of the treatment, with 95% intervals.

    `difference` is from the first treatment level, and so is the `risk_ratio` of a binary outcome.
    `unadjusted` and `unadjusted_difference` are the crosstab's. For an outcome of numbers,
    `attrs["means"]` has the same figures for its mean, as a record for each treatment level.
    `attrs["notes"]` says what is assumed.

    Args:
        data: A Dataset, or anything that `read` takes. From that, incomplete rows are kept, and
            numbers are cut into ten bins.
        outcome: The variable whose distribution is wanted.
        treatment: The variable that is set to each of its levels.
        adjust: The variables to adjust for, as names, ranges or patterns. It may be empty.
        seed: Seeds the filling of gaps.
        device: "cpu", "gpu" or one such as "gpu:0"; by default, all of JAX's default devices.
        memory: The budget, in bytes or as text such as "4GiB".
    """
    cluster = data.cluster if isinstance(data, Dataset) else Cluster()
    with cluster.agreeing() as entries:
        seed, runtime = check_options(seed=seed, device=device, memory=memory)
        if not isinstance(data, Dataset):
            data = read(Wanted(data, [outcome, treatment, adjust], DEFAULT_BINS), missing="keep")
        variables = _chosen(data, outcome, treatment, adjust)
        cautions.check_size(data, len(variables))
        entries |= {"the function": "effect", "the variables": variables, "seed": seed}
    runtime.memory = int(cluster.gather(np.array([runtime.memory])).min())
    notes: Notes = []
    with threadpool_limits(1, "blas"):
        field = _field_of(data, variables, notes)
        work = functools.partial(Adjuster, field, seed, runtime)
        adjuster = runtime.retrying("adjusting the effect", work)
        frame = _shares_table(adjuster)
        means = _means_table(adjuster, data)
        doubts = _doubts(adjuster)
    for doubt in doubts:
        warnings.warn(doubt, AldagWarning, stacklevel=2)
    if not adjuster.has_converged:
        doubts.append(cautions.unconverged().text)
    frame.attrs["notes"] = (
        *_remarks(adjuster, len(variables) - 2),
        *doubts,
        *texts_of(as_notes(notes)),
    )
    frame.attrs["means"] = None if means is None else tuple(means.to_dict("records"))
    return frame


def _chosen(data: Dataset, outcome: Name, treatment: Name, adjust: Any) -> list[int]:
    """The treatment, the outcome, and then the others. A pattern passes over the first two."""
    names = Names(data.variables)
    ends = [names.one("treatment", treatment), names.one("outcome", outcome)]
    if ends[0] == ends[1]:
        raise AldagError(f"{outcome!r} is both the outcome and the treatment. Name two variables.")
    if adjust is None:
        raise AldagError("adjust must list the variables to adjust for. Give [] for none.")
    others, named = names.listed("variable in adjust", one_or_more(adjust, names.names))
    for role, end in zip(("treatment", "outcome"), ends):
        if end in named:
            raise AldagError(
                f"The {role} {data.columns[end]!r} is among the variables to adjust for. "
                "Take it out of adjust."
            )
    return [*ends, *(at for at in others if at not in ends)]


def _field_of(data: Dataset, variables: list[int], notes: Notes) -> Field:
    """Of those who were asked both. For the other variables, not being asked is an answer."""
    chosen = Responses.of(data, notes, among=variables, skips_are_answers=variables[2:])
    field = Field.of(chosen, variables, np.flatnonzero(chosen.asked_all(variables[:2])))
    for role, end in zip(("treatment", "outcome"), variables):
        if end not in field.variables:
            raise AldagError(
                f"The {role} {data.columns[end]!r} is constant among those who were asked both, so "
                "there is no effect to find. Choose another."
            )
    if not field.is_known[TREATMENT, OUTCOME]:
        names = listing(data.columns[at] for at in variables[:2])
        raise AldagError(
            f"Fewer than {FEWEST_PEOPLE} people answered both of {names}, or those who did agree "
            "on one. Choose other variables."
        )
    return field


def _people_by_treatment(adjuster: Adjuster) -> Float[np.ndarray, " treatments"]:
    return adjuster.field.responses.total(adjuster.field.people @ adjuster.is_treated)


def _figures(
    adjuster: Adjuster, found: Estimates, plain: np.ndarray, name: str, bounds: tuple[float, float]
) -> dict[str, np.ndarray]:
    """By treatment and function. Differences are from the first treatment that is shown."""
    is_shown = _people_by_treatment(adjuster) >= FEWEST_PEOPLE
    base = int(is_shown.argmax())
    values, plain = (
        np.where(is_shown[:, None], x, np.nan) for x in (found.values.clip(*bounds), plain)
    )
    margins = adjuster.margins(found.influences)
    differences = values - values[base]
    apart = adjuster.margins(found.influences - found.influences[:, [base]])
    widest = bounds[1] - bounds[0]
    return {
        name: values,
        "lower": (values - margins).clip(*bounds),
        "upper": (values + margins).clip(*bounds),
        "difference": differences,
        "difference_lower": (differences - apart).clip(-widest),
        "difference_upper": (differences + apart).clip(None, widest),
        "unadjusted": plain,
        "unadjusted_difference": plain - plain[base],
    }


def _labels(field: Field, item: int) -> list[Any]:
    return level_labels(field.responses.variables[field.variables[item]], field.items[item].levels)


def _shares_table(adjuster: Adjuster) -> pd.DataFrame:
    field = adjuster.field
    treatments, outcomes = _labels(field, TREATMENT), _labels(field, OUTCOME)
    indicators = np.eye(len(outcomes))
    observed = indicators[field.codes[OUTCOME]]
    found = adjuster.adjusted(indicators, observed)
    figures = _figures(adjuster, found, adjuster.unadjusted(observed), "probability", (0, 1))
    if len(outcomes) == 2:
        figures |= _risk_ratios(adjuster, figures["probability"], found.influences)
    n_people = _people_by_treatment(adjuster).repeat(len(outcomes))
    return NotedFrame(
        {
            "treatment": label_index(level for level in treatments for _ in outcomes),
            "outcome": label_index(outcomes * len(treatments)),
            **{name: values.ravel() for name, values in figures.items()},
            "n_rows": n_people if (n_people % 1).any() else n_people.astype(int),
        }
    )


def _risk_ratios(
    adjuster: Adjuster, shares: np.ndarray, influences: np.ndarray
) -> dict[str, np.ndarray]:
    """With intervals on the scale of their logarithms. A share of 0 has none."""
    base = int(np.isfinite(shares[:, 0]).argmax())
    shares = np.where(shares > 0, shares, np.nan)
    of_logarithms = np.nan_to_num(influences / shares)
    with np.errstate(over="ignore"):
        factors = np.exp(adjuster.margins(of_logarithms - of_logarithms[:, [base]]))
    ratios = shares / shares[base]
    return {
        "risk_ratio": ratios,
        "risk_ratio_lower": ratios / factors,
        "risk_ratio_upper": ratios * factors,
    }


def _means_table(adjuster: Adjuster, data: Dataset) -> pd.DataFrame | None:
    """None unless everyone's outcome is a number."""
    field, item = adjuster.field, adjuster.field.items[OUTCOME]
    variable, labels = data.variables[item.variable], _labels(field, OUTCOME)
    codes = field.codes[OUTCOME].clip(0)
    if item.n_on_scale < len(labels):
        return None
    if variable.name in data.measures:
        observed = data.measures[variable.name].numbers[field.rows]
    elif len(labels) > 2 and variable.ordered and all(map(is_number, labels)):
        observed = np.array(labels, float)[codes]
    else:
        return None
    has_outcome = field.codes[OUTCOME] >= 0
    observed = np.where(has_outcome, observed, 0)
    if field.responses.total((~np.isfinite(observed)).sum()):
        return None
    totals = np.bincount(codes, field.weights * observed, len(labels))
    bin_means = field.responses.total(totals) / item.counts
    found = adjuster.adjusted(bin_means[:, None], observed[:, None])
    plain = adjuster.unadjusted(observed[:, None])
    figures = _figures(adjuster, found, plain, "mean", (-np.inf, np.inf))
    treatments = label_index(_labels(field, TREATMENT))
    return pd.DataFrame(
        {"treatment": treatments} | {name: x.ravel() for name, x in figures.items()}
    )


def _remarks(adjuster: Adjuster, n_adjusted: int) -> list[str]:
    field = adjuster.field
    treatment, outcome = (quoted(field.responses.variables[at].name) for at in field.variables[:2])
    assumption = (
        f"To read this as an effect, assume that nothing affects both {treatment} and {outcome}"
    )
    if n_adjusted:
        counted = plural(n_adjusted, "variable")
        assumption += f" but the {counted} adjusted for, which {treatment} does not affect"
    remarks = [f"{assumption}."]
    if n_lacking := _count(field, ~adjuster.is_answered):
        remarks.append(
            f"The {n_lacking:,.0f} who lack the outcome or the treatment are included, as missing "
            "at random. The unadjusted figures leave them out."
        )
    if any(field.responses.is_skipped[end] is not None for end in field.variables[:2]):
        remarks.append(f"The figures describe the {_count(field, True):,.0f} who were asked both.")
    if n_unlikely := _count(field, (adjuster.chances < LEAST_CHANCE).any(axis=1)):
        remarks.append(
            f"For {n_unlikely:,.0f} of {plural(_count(field, True), 'row')}, some treatment has a "
            f"chance under {LEAST_CHANCE}. There the figures rest on the model."
        )
    is_few = _people_by_treatment(adjuster) < FEWEST_PEOPLE
    if few := [label for label, is_rare in zip(_labels(field, TREATMENT), is_few) if is_rare]:
        remarks.append(
            f"Fewer than {FEWEST_PEOPLE} people had {listing(few)}, which is left blank."
        )
    return remarks


def _count(field: Field, is_counted: np.ndarray | np.bool | bool) -> float:
    return float(field.responses.total((field.people * is_counted).sum()))


def _doubts(adjuster: Adjuster) -> list[str]:
    field, doubts = adjuster.field, []
    names = [quoted(field.responses.variables[at].name) for at in field.variables[:2]]
    usual = adjuster.mean(adjuster.treatment_chances)
    shares = adjuster.mean(adjuster.treatment_chances < _PART_OF_THE_USUAL * usual)
    shares *= _people_by_treatment(adjuster) >= FEWEST_PEOPLE
    if shares.max() > _MANY:
        doubts.append(
            f"The groups of {names[0]} barely overlap: {shares.max():.0%} of the people had almost "
            f"no chance of {_labels(field, TREATMENT)[shares.argmax()]!r}, given the variables "
            "adjusted for. The effect is an extrapolation for them, and its interval is too narrow."
        )
    ends = field.variables[:2].tolist()
    for variable, explanation in redundant_variables(field, named=field.variables[2:].tolist()):
        if variable in ends and not set(explanation.by) & set(ends):
            doubts.append(
                f"The other variables explain {explanation.share:.0%} of the variance of "
                f"{names[ends.index(variable)]}. If one is a copy or a part of it, take that out "
                "of adjust."
            )
    return doubts
