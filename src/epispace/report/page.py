"""The report: one HTML page that needs nothing else, not even a network."""

import base64
import io
import json
from importlib import resources

import jinja2
import matplotlib as mpl
import tomli_w

from epispace.analysis.answer import Answer, exhibits_of
from epispace.report.figures import panels
from epispace.report.fonts import missing_glyphs_allowed, needs_browser
from epispace.report.names import visible
from epispace.report.style import Panel, styled


def render_page(answer: Answer) -> str:
    attrs = answer.data.attrs
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, finalize=_shown
    )
    template = environment.from_string(
        resources.files("epispace.report").joinpath("page.html").read_text(encoding="utf-8")
    )
    return template.render(
        kind=attrs["kind"],
        version=attrs["version"],
        verdict=answer.verdict,
        lead=exhibits_of(answer).lead,
        notices=answer.notices,
        panels=[(_image(each), each.title, each.caption) for each in panels(answer.data).values()],
        tables=exhibits_of(answer).tables,
        assumptions=answer.assumptions,
        scenario=tomli_w.dumps(json.loads(attrs.get("scenario", "{}"))),
    )


def _shown(value: object) -> str:
    text = str(value)
    return text if text.isprintable() else "\n".join(map(visible, text.split("\n")))


def _image(panel: Panel) -> str:
    buffer = io.BytesIO()
    with styled():
        if panel.animate:
            return f"data:image/gif;base64,{base64.b64encode(panel.animate()).decode()}"
        letters = "none" if needs_browser(panel.figure) else "path"  # as text, or as outlines
        with mpl.rc_context({"svg.fonttype": letters}), missing_glyphs_allowed():
            panel.figure.savefig(
                buffer, format="svg", dpi=200, metadata={"Date": None, "Creator": None}
            )
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
