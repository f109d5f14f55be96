"""Everything that shows a fit, and the words that each shows."""

import html
import io
import pickle
import re
from functools import cached_property

import docx
import pandas as pd
from matplotlib.text import Text

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from mrtbinary.results.combined.pooling import PooledResults

LABEL = "Primary"


class Fitted:
    """A case, and each kind of fit that is made from it."""

    def __init__(self, case, accept=()):
        self.case, self.accepted = case, accept
        with collected_warnings() as self.warnings:
            self.model = case.build().accept(*accept)
            self.result = self.model.fit()

    @cached_property
    def gee(self):
        return self.model.fit_gee()

    @cached_property
    def pooled(self):
        return PooledResults([self.result, self.result])  # pool would doubt copies

    @cached_property
    def shared(self):
        """Saved without its data, and opened again."""
        file = io.BytesIO()
        self.model.fit().save(file, remove_data=True)
        return pickle.loads(file.getvalue())

    @cached_property
    def screening(self):
        case = self.case
        with collected_warnings():
            return mrt.screen_moderators(
                case.formula, case.data(), ["sent.dt.day"], model=case.model, **case.keywords()
            )

    def main_table(self, kind):
        """At a given day, as a fit without its data does not know the moderator's quartiles."""
        at = {"day": [10]} if "moderator_formula" in self.case.options else None
        return mrt.effect_table({LABEL: getattr(self, kind)}, at=at)

    @cached_property
    def log(self):
        opened = self.case.data().query("noise < 0.3")
        return opened[["id"]].assign(sent=opened.sent + pd.Timedelta("10min"))


SUMMARIES = {
    "summary": lambda x: x.result.summary(),
    "pooled summary": lambda x: x.pooled.summary(),
    "shared summary": lambda x: x.shared.summary(),
    "GEE summary": lambda x: x.gee.summary(),
    "GEE summary2": lambda x: x.gee.summary2(),
}
KINDS = ("result", "gee", "pooled", "shared")
OF_NAMED_FITS = {
    **{f"compare of {k}": lambda x, k=k: mrt.compare({LABEL: getattr(x, k)}) for k in KINDS},
    **{f"effect_table of {k}": lambda x, k=k: x.main_table(k) for k in KINDS},
}
REPORTS = {
    **OF_NAMED_FITS,
    "describe": lambda x: x.model.describe(),
    "heterogeneity": lambda x: x.result.heterogeneity(),
    "screening": lambda x: x.screening,
}
NOTEBOOK_VIEWS = {
    f"notebook view of {kind}": lambda x, kind=kind: getattr(x, kind)._repr_html_()
    for kind in KINDS
}
FIGURES = {
    "flow": lambda x: mrt.plots.flow(x.model),
    "outcome_by_time": lambda x: mrt.plots.outcome_by_time(x.model),
    "outcome_by_participant": lambda x: mrt.plots.outcome_by_participant(x.model),
    "randomization": lambda x: mrt.plots.randomization(x.model),
    "balance": lambda x: mrt.plots.balance(x.model),
    "event_times": lambda x: mrt.plots.event_times(x.model, x.log, log_time="sent"),
    "influence": lambda x: mrt.plots.influence(x.result),
    "participant_effects": lambda x: mrt.plots.participant_effects(x.result),
    "forest": lambda x: mrt.plots.forest({LABEL: x.shared}),
    "forest of a GEE": lambda x: mrt.plots.forest({LABEL: x.gee}),
    "forest of a table": lambda x: mrt.plots.forest(mrt.effect_table({LABEL: x.pooled})),
    "forest of a screening": lambda x: mrt.plots.forest(x.screening),
    "plot_effect": lambda x: x.screening.results["sent.dt.day"].plot_effect("sent"),
}
# Only these show no notes: statsmodels' bare tables, and CSV unless it is asked for them.
FORMATS = {"as_text", "as_html", "as_latex", "as_csv", "to_docx"}


def letters(text):
    """Letters and digits alone, which every format keeps, however it escapes and wraps."""
    return re.sub(r"\\text\w+|\\char34|[\W_]", "", html.unescape(text))


def in_every_format(report):
    """The report's words, by format."""
    shown = {name: getattr(report, name)() for name in ("as_text", "as_html", "as_latex")}
    if hasattr(report, "as_csv"):
        shown["as_csv"] = report.as_csv(notes=True)
        report.to_docx(file := io.BytesIO())
        shown["to_docx"] = " ".join(part.text for part in docx.Document(file).paragraphs)
        shown["renamed"] = str(report.rename({"no such name": "x"}))
    shown["saved"] = str(pickle.loads(pickle.dumps(report)))
    return shown


def cautions_in(figure):
    return [text.get_text() for text in figure.findobj(Text) if "Caution" in text.get_text()]
