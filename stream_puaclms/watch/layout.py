"""What the page does in the browser: it fits the screen, and notices when its server is gone."""

from typing import Any

from bokeh.document import Document
from bokeh.layouts import row
from bokeh.models import CustomJS, PreText

BLUE, ORANGE, GREEN, RED, GREY = "#1f6fb4", "#e8830c", "#23874b", "#c62828", "#777777"
PALE_BLUE = "#cfe1f2"

# Without this a phone lays the page out as if it were 980 pixels wide, and shrinks it.
TEMPLATE = """{% block postamble %}
<meta name="viewport" content="width=device-width, initial-scale=1">
{% endblock %}"""

_SILENCE_MS = 5000
_LOST = "Disconnected: the page's server has stopped or does not answer"


def text(name: str, columns: str = "auto", **styles: str) -> PreText:
    """It wraps, in as many columns of this width as fit, and is never read as markup."""
    wrap = "white-space: pre-wrap; overflow-wrap: anywhere; orphans: 1; widows: 1"
    return PreText(
        name=name,
        sizing_mode="stretch_width",
        margin=(2, 5),
        styles={key.replace("_", "-"): value for key, value in styles.items()},
        stylesheets=[
            f":host > div {{ width: 100% }} pre {{ {wrap}; columns: {columns}; margin: 0 }}"
        ],
    )


def wrapped(*items: Any) -> Any:
    return row(*items, sizing_mode="stretch_width", styles={"flex-wrap": "wrap"})


def grid(plots: list[Any]) -> Any:
    """Three abreast on a laptop, two on a tablet, and one on a phone."""
    columns = "repeat(auto-fit, minmax(min(100%, max(340px, 30%)), 1fr))"
    styles = {"display": "grid", "grid-template-columns": columns}
    return row(*plots, sizing_mode="stretch_width", styles=styles)


def warn_when_disconnected(document: Document, condition: PreText) -> None:
    """A dead server cannot say so, and a frozen one keeps its connection. So the browser does it,
    when the connection closes or when `condition.tags` has stopped changing."""
    if config := getattr(document, "config", None):  # newer Bokeh's own notice would cover ours
        config.update(reconnect_session=False, notify_connection_status=False)
    names = {"condition": condition, "text": _LOST, "color": RED}
    warn = "condition.setv({text, styles: {...condition.styles, color}})"
    document.js_on_event("connection_lost", CustomJS(args=names, code=warn))
    wait = f"clearTimeout(window.silence); window.silence = setTimeout(() => {warn}, {_SILENCE_MS})"
    document.js_on_event("document_ready", CustomJS(args=names, code=wait))
    condition.js_on_change("tags", CustomJS(args=names, code=wait))
