"""report.html: one file that opens offline, prints to A4, and depends on nothing but the outcome."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from pemsd.compare import at_most
from pemsd.passes.outcome import Outcome
from pemsd.report import wording

_FILTERS = (wording.label, wording.fixed, wording.short, wording.given, wording.span, wording.duration, wording.factor)


def render_report(outcome: Outcome) -> str:
    environment = Environment(
        loader=PackageLoader("pemsd.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {function.__name__: function for function in _FILTERS}
    environment.globals |= {"wording": wording, "at_most": at_most}
    return environment.get_template("report.html").render(result=outcome.result, rules=outcome.setup.rules)
