"""The paper's analysis of the Fear of COVID-19 Scale, on a file that the user supplies."""

from pathlib import Path

import click
import pandas as pd

import aldag_jax as ax
from aldag_jax.cli.flags import flat
from aldag_jax.views.exports import spreadsheet_csv
from studies.output import out_folder

_NAMES = ("Age", "Gender", "Fear", "Think", "Hands", "Life", "News", "Sleep", "Heart")
_THREE = ("disagree", "neither", "agree")
_FIVE = ("disagree", "disagree", "neither", "agree", "agree")
_WORDS = ("strongly disagree", "disagree", "neither agree nor disagree", "agree", "strongly agree")


def prepare(path: Path, columns: list[str], scale: list[str]) -> ax.Dataset:
    raw = ax.read(path, columns=columns, bins={columns[0]: 0})
    for note in raw.notes:
        click.echo(f"Note: {note}", err=True)
    rows = raw.to_frame().set_axis(_NAMES, axis=1)
    known = dict(zip(scale or "12345", _FIVE)) | dict(zip(_WORDS, _FIVE)) | {"neither": "neither"}
    known = {answer.casefold(): level for answer, level in known.items()}
    recode = {}
    for item in _NAMES[2:]:
        answers = list(rows[item].cat.categories)
        recode[item] = {answer: known.get(str(answer).casefold()) for answer in answers}
        if not scale and answers == [1, 2, 3]:
            click.echo(
                f"Note: {item} has only 1, 2 and 3; read as points of a 1–5 scale.", err=True
            )
        if None in recode[item].values():
            raise click.UsageError(
                f"{item} has the answers {answers}. Give the five answers with --scale, "
                "from strongly disagree to strongly agree."
            )
    bins = {"Age": 2} if len(rows.Age.cat.categories) > 2 else None
    return ax.read(rows, recode=recode, levels=dict.fromkeys(_NAMES[2:], _THREE), bins=bins)


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--columns", multiple=True, help=f"The file's names for {', '.join(_NAMES)}.")
@click.option("--scale", multiple=True, help="The five answers in order, if not 1 to 5 or English.")
@out_folder("covid_fear")
def main(file: Path, columns: tuple[str, ...], scale: tuple[str, ...], out: Path) -> None:
    """Compare methods × k with demographics first, and draw the best model."""
    names, answers = flat(columns) or list(_NAMES), flat(scale)
    if len(names) != len(_NAMES) or len(answers) not in (0, 5):
        raise click.UsageError("--columns takes nine names, and --scale five answers.")
    try:
        data = prepare(file, names, answers)
    except ax.AldagError as error:
        raise click.UsageError(str(error)) from None
    tiers = [["Age", "Gender"]]
    table = ax.compare(data, method=["dag", "lv", "cmi", "ord1", "all"], tiers=tiers)
    table.drop(columns=["score", "refused"]).to_csv(out / "results.csv", index=False)
    wide = pd.pivot_table(table, "bic", "k", "method", sort=False)
    click.echo(wide.to_string(float_format="%.3f"))
    best = table.loc[table.bic.idxmin()]
    model = ax.learn(data, k=best.k, method=best.method, tiers=tiers)
    model.save(out / "model.json")
    ax.plot(model).save(out / "aldag.png")
    ax.plot(ax.learn(data, k=best.k, method="dag", tiers=tiers)).save(out / "dag.png")
    click.echo(f"\n{model}")
    for item in ("News", "Life"):
        subtree = model.subtree(item)
        ax.plot(subtree).save(out / f"{item}.png")
        frame = subtree.to_frame().reset_index(drop=not subtree.parents)
        (out / f"{item}.csv").write_text(spreadsheet_csv(frame), "utf-8")
        click.echo(f"\n{subtree}")


if __name__ == "__main__":
    main()
