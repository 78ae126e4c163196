"""What a fit has learnt, as one page that needs no other file."""

from os import PathLike

from bayes_emos.diagnostics.effects import Effects
from bayes_emos.estimators.fit import Fit
from bayes_emos.report.account import account
from bayes_emos.report.figures.learnt import panels
from bayes_emos.report.html import Picture, render
from bayes_emos.report.meanings import meaning
from bayes_emos.storage.atomic import write_atomically


def write_model_page(fit: Fit, path: str | PathLike[str]) -> None:
    """The account, the effects, and the coefficients with their meanings."""
    effects, family = Effects.of(fit), fit.model.name.partition(":")[0]
    table = effects.fit.to_dataframe().drop(effects.fit.penalised_labels)
    page = render(
        "model.html.jinja",
        fit=fit,
        part=effects.part,
        account=account(fit),
        pictures=[Picture.of(*panel, 4.6, 3.5, endings=("svg",)) for panel in panels(fit)],
        columns=list(table),
        rows=[
            (label, own.tolist(), meaning(str(label), family)) for label, own in table.iterrows()
        ],
    )
    write_atomically(path, page)
