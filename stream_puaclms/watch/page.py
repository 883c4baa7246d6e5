"""The live page. Text from the filter goes only into widgets that show it as text."""

import asyncio
import time
from functools import partial
from typing import Any

import numpy as np
from bokeh.core.properties import value
from bokeh.document import Document
from bokeh.events import ValueSubmit
from bokeh.layouts import column
from bokeh.models import (
    Button,
    ColumnDataSource,
    Legend,
    LegendItem,
    Range1d,
    Select,
    TextInput,
)
from bokeh.plotting import figure

from .._errors import InputError, StreamError
from ..canceller.report.plot import curves
from ..telemetry.control import request
from . import layout
from .feed import Feed, View, spectrum_db
from .layout import BLUE, GREEN, GREY, ORANGE, PALE_BLUE, RED

REFRESH_MS = 250
SECONDS_SHOWN = 30
_SHADE = {"fill_color": "#d9d9d9", "fill_alpha": 0.8, "level": "underlay"}


def _plot(
    title: str,
    x_label: str,
    source: ColumnDataSource,
    lines: dict[str, tuple[str, str]],
    **options: Any,
) -> Any:
    """`lines` maps a column to its label and colour."""
    plot = figure(
        name=title,
        title=title,
        x_axis_label=x_label,
        height=270,
        sizing_mode="stretch_width",
        toolbar_location=None,
        tools="",
        **options,
    )
    items = [
        (label, [plot.line("x", name, source=source, color=colour, line_width=2)])
        for name, (label, colour) in lines.items()
    ]
    plot.add_layout(
        Legend(
            items=[item for item in items if item[0]],
            orientation="horizontal",
            location="top_left",
            border_line_color=None,
            padding=0,
            margin=2,
        ),
        "above",
    )
    return plot


def _stretches(x: np.ndarray, chosen: np.ndarray) -> dict[str, np.ndarray]:
    """Where each run of chosen points starts and ends, on an even grid."""
    edges = x[0] + (np.flatnonzero(np.diff(chosen, prepend=0, append=0)) - 0.5) * (x[1] - x[0])
    return {"x": edges[::2], "end": edges[1::2]}


def _mean_of_a_second(seconds: np.ndarray, samples: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Over the samples of the second up to each point. The solver works in bursts."""
    counts = np.diff(samples, prepend=samples[:1]).clip(1e-9)
    age = seconds[:, None] - seconds
    weights = counts * ((age >= 0) & (age < 1))
    return weights @ values / weights.sum(axis=1)


class Page:
    def __init__(self, feed: Feed, control: str | None, document: Document) -> None:
        self._feed, self._control, self._document = feed, control, document
        columns = {
            "history": ("cancellation", "own", "load", "mean", "budget", "share"),
            "taps": ("h", "g"),
            "response": ("h", "g", "rejection"),
            "spectra": ("desired", "error"),
            "unknown": ("end",),
        }
        self._data = {
            name: ColumnDataSource({key: [] for key in ("x", *keys)}, name=name)
            for name, keys in columns.items()
        }
        self._condition = layout.text("condition", font_size="20px", font_weight="bold")
        self._numbers = layout.text("numbers", columns="190px", font_size="13px")
        self._channels = layout.text("channels", columns="280px", font_size="13px")
        self._choices = [Select(name=name, visible=False) for name in ("reference", "desired")]
        self._impairments = layout.text("impairments", columns="400px", font_size="13px")
        self._doubt = layout.text("doubt", font_size="13px", color=RED)
        self._log = layout.text("log", max_height="200px", overflow="auto")
        self._reply = layout.text("reply", color=RED)
        self._load_range = Range1d(0, 100, name="load")
        self._stats: dict[str, Any] = {}
        self._switches = {name: Button(name=name) for name in ("frozen", "bypass")}
        parts = [self._condition, self._numbers, self._channels, layout.wrapped(*self._choices)]
        parts += [self._impairments, self._doubt]
        parts += [self._controls(), self._reply] if control else []
        parts += [layout.grid(self._plots()), self._log]
        document.add_root(column(parts, sizing_mode="stretch_width", styles={"padding": "8px"}))
        document.template = layout.TEMPLATE
        layout.warn_when_disconnected(document, self._condition)
        document.title = "puaclms"
        document.add_periodic_callback(self._refresh, REFRESH_MS)
        self._refresh()

    def _plots(self) -> list[Any]:
        history, taps, response, spectra, unknown = self._data.values()
        recent = {"x_range": Range1d(-SECONDS_SHOWN, 0)}
        depth = _plot(
            "Cancellation (dB)",
            "seconds",
            history,
            {"cancellation": ("desired over error", GREEN), "own": ("desired 0", BLUE)},
            **recent,
        )
        self._depth_labels = depth.legend[0].items
        self._impulse = _plot(
            "Impulse response (dB)",
            "lag in samples",
            taps,
            {"h": ("|h|", BLUE), "g": ("|g|", ORANGE)},
        )
        load = _plot(
            "Load (%)",
            "seconds",
            history,
            {
                "load": ("", PALE_BLUE),
                "mean": ("mean of 1 s", BLUE),
                "share": ("updates made", GREY),
                "budget": ("budget", RED),
            },
            y_range=self._load_range,
            **recent,
        )
        load.renderers[-1].glyph.line_dash = "dashed"  # the budget may lie on another line
        self._by_frequency = [
            _plot(
                "Spectra (dB)",
                "",
                spectra,
                {"desired": ("before", GREY), "error": ("after", GREEN)},
            ),
            _plot(
                "Frequency response (dB)", "", response, {"h": ("|H|", BLUE), "g": ("|G|", ORANGE)}
            ),
            _plot(
                "Image rejection (dB)", "", response, {"rejection": ("tone over its image", ORANGE)}
            ),
        ]
        for plot in self._by_frequency[1:]:
            shade = plot.vstrip("x", "end", source=unknown, line_color=None, **_SHADE)
            plot.legend[0].items.append(LegendItem(label="not known", renderers=[shade]))
        for plot in depth, self._by_frequency[2]:  # so that a steady value looks steady
            plot.y_range.range_padding_units, plot.y_range.range_padding = "absolute", 5
        return [depth, self._impulse, load, *self._by_frequency]

    def _controls(self) -> Any:
        step = TextInput(name="step", placeholder="step", width=90)
        apply, reset = Button(label="Set step", name="apply"), Button(label="Reset", name="reset")
        apply.on_click(lambda: self._set_step(step.value))
        step.on_event(ValueSubmit, lambda event: self._set_step(event.value))
        reset.on_click(lambda: self._send("reset"))
        for name, button in self._switches.items():
            button.on_click(partial(self._toggle, name))
        return layout.wrapped(step, apply, *self._switches.values(), reset)

    def _set_step(self, text: str) -> None:
        try:
            mu = float(text.replace(",", "."))  # a phone's keypad may have only a comma
        except ValueError:
            self._reply.text = f"the step must be a number such as 0.5, not {text[:20]!r}"
        else:
            self._send("set", mu=mu)

    def _toggle(self, name: str, _event: Any) -> None:
        self._send("set", **{name: not self._stats.get(name)})

    def _send(self, command: str, **fields: Any) -> None:
        async def send() -> None:
            assert self._control
            try:
                await asyncio.to_thread(request, self._control, command, 1.0, **fields)
                self._reply.text = ""
            except (InputError, StreamError) as error:
                self._reply.text = str(error)

        self._document.add_next_tick_callback(send)

    def _refresh(self) -> None:
        view = self._feed.view(*(int(choice.value or 0) for choice in self._choices))
        self._show_choices(view)
        self._condition.update(text=view.condition, tags=[int(time.monotonic())])
        self._condition.styles = {**self._condition.styles, "color": GREEN if view.live else RED}
        self._log.text = "\n".join(reversed(view.events)) or "No events yet."
        if view.history:
            self._show_stats(view)
        for name, labels in (
            ("frozen", ("Freeze", "Unfreeze")),
            ("bypass", ("Bypass", "End bypass")),
        ):
            on = bool(self._stats.get(name))
            self._switches[name].update(
                label=labels[on], button_type="warning" if on else "default"
            )
        self._show_channel(view)

    def _show_choices(self, view: View) -> None:
        several, chosen = view.counts != (1, 1), (view.reference, view.desired)
        for choice, count, index in zip(self._choices, view.counts, chosen, strict=True):
            options = [(str(n), f"{choice.name} {n}") for n in range(count)]
            choice.update(options=options, value=str(index), visible=several)
        self._channels.update(text="\n".join(view.channels), visible=several)
        overall, own = self._depth_labels
        own.update(label=value(f"desired {view.desired}"), visible=view.counts[1] > 1)
        overall.label = value("all together" if own.visible else "desired over error")

    def _show_stats(self, view: View) -> None:
        history = view.own_history
        s = self._stats = history[-1][1]
        overall = [stats["cancellation_db"] for _, stats in view.history]
        numbers = [
            f"cancellation {overall[-1]:.1f} dB",
            *[f"method {s['method']:.20}"] * bool(s["method"]),
            f"updating {s['update_taps']} of {s['taps']} taps",
            f"delay {s['delay']}",
            f"step {s['step']:.2g} (at most {s['mu']:g})",
            f"{s['ns_per_sample']:.0f} ns a sample",
            f"dropped {s['dropped']:,}",
        ]
        self._numbers.text, self._impairments.text = map("\n".join, (numbers, view.impairments))
        shown = [(when, stats) for when, stats in history if when > -SECONDS_SHOWN]

        def series(name: str) -> np.ndarray:
            return np.array([stats[name] for _, stats in shown], float)

        with np.errstate(divide="ignore", invalid="ignore"):  # no budget, no line
            budget = series("load") * series("budget_ns") / series("ns_per_sample")
        if shown:  # by the median, so that a spike leaves the plot instead of flattening it
            self._load_range.end = 105 * max(1, round(1.5 * np.median(series("load")), 1))
        seconds = np.array([when for when, _ in shown])
        self._data["history"].data = {
            "x": seconds,
            "cancellation": np.array(overall[len(overall) - len(shown) :], float),
            "own": series("cancellation_db") * (1 if view.counts[1] > 1 else np.nan),
            "load": 100 * series("load"),
            "mean": 100 * _mean_of_a_second(seconds, series("sample"), series("load")),
            "budget": 100 * np.where(series("budget_ns") > 0, budget, np.nan),
            "share": 100 * np.minimum(series("duty"), series("update_taps") / series("taps")),
        }

    def _clear(self, *names: str) -> None:
        for name in names:
            self._data[name].data = {key: [] for key in self._data[name].data}

    def _show_channel(self, view: View) -> None:
        if not view.signals:
            self._clear("spectra")
        if not (channel := view.channel):  # this path's turn has not come yet
            self._clear("taps", "response", "unknown")
            self._doubt.text = ""
            return
        rate = channel.sample_rate or 1
        scale, unit = (
            (1e6, "MHz")
            if rate >= 2e6
            else (1e3, "kHz")
            if channel.sample_rate
            else (1, "cycles per sample")
        )
        for plot in self._by_frequency:
            plot.xaxis.axis_label = unit
        found = curves(channel)
        self._data["taps"].data = {"x": found.lags, "h": found.taps[0], "g": found.taps[1]}
        self._doubt.text = doubt = "".join(view.doubts)
        self._impulse.title.text = "Impulse response" + (": not known" if doubt else " (dB)")
        every = np.s_[:: 1 + found.frequency.size // 2048]
        self._data["response"].data = {
            "x": found.frequency[every] / scale,
            "h": found.responses[0][every],
            "g": found.responses[1][every],
            "rejection": found.rejection[every],
        }
        self._data["unknown"].data = _stretches(found.frequency / scale, ~found.known)
        for plot in self._by_frequency[1:]:
            plot.legend[0].items[-1].visible = not found.known.all()
        self._by_frequency[2].title.text = "Image rejection" + (
            " (dB)" if channel.image_separable else ": h and g cannot be told apart"
        )
        if view.signals:
            desired, error = map(spectrum_db, view.signals)
            axis = np.linspace(-0.5, 0.5, error.size, endpoint=False) * rate / scale
            self._data["spectra"].data = {"x": axis, "desired": desired, "error": error}
