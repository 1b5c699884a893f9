"""The picture of an episode. No window or global state of matplotlib is involved."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator
from numpy.typing import NDArray

from storagegym._util.arrays import Floats
from storagegym.core.definition import Panel
from storagegym.core.parameters import Parameters

READABLE_SLOTS = 144
READABLE_DAYS = 3
IDLE = {"label": "the same, if the\nstorage is idle", "color": "0.78", "linewidth": 2.2, "zorder": 1}


def readable_days(params: Parameters) -> int:
    """Count the days that a picture shows by default."""
    return min(max(READABLE_SLOTS // params.slots_per_day, 1), READABLE_DAYS)


class Picture:
    """Charts of some slots of an episode, with what idle does in them. `show` draws a policy's lines."""

    def __init__(self, params: Parameters, idle: Sequence[Panel], window: range, start: str | None) -> None:
        self.params, self.window = params, window
        height = (136 * len(idle) + 120) / 100  # an even number of pixels, which video encoders need
        self.figure = Figure(figsize=(9.6, height), dpi=100)
        margins = {
            "left": 0.095,
            "right": 0.8,
            "top": 1 - 0.62 / height,
            "bottom": 0.55 / height,
            "hspace": 0.12,
        }
        self.charts = self.figure.subplots(len(idle), sharex=True, squeeze=False, gridspec_kw=margins)[:, 0]
        self.title = self.figure.suptitle("", parse_math=False, y=1 - 0.1 / height)
        self.lines = []
        for chart, panel in zip(self.charts, idle, strict=True):
            lines = []
            for label, values in panel.lines.items():
                lines += chart.plot([], [], label=label, linewidth=1.2)
                if label == panel.compared:
                    self._set(chart.plot([], [], **IDLE)[0], values)
            if isinstance(panel.capacity, np.ndarray):
                for line, capacity in zip(lines, panel.capacity, strict=True):
                    chart.axhline(capacity, color=line.get_color(), linestyle=":", linewidth=1)
                chart.plot([], [], label="their capacities", color="0.3", linestyle=":", linewidth=1)
            elif panel.capacity is not None:
                chart.axhline(panel.capacity, label="capacity", color="0.3", linestyle=":", linewidth=1)
            label_axis(chart, panel)
            chart.grid(alpha=0.25)
            chart.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
            self.lines.append(lines)
        self.figure.align_ylabels()
        self._mark_time(self.charts[-1], start)
        self._background: Any = None

    def _mark_time(self, chart: Any, start: str | None) -> None:
        def label(hours: float, _: Any) -> str:
            day, minute = divmod(round(60 * hours), 1440)
            if minute == 0 and day * self.params.slots_per_day == self.window.stop:
                return "24:00"
            named = f"day {day + 1}"
            if start is not None:
                named = f"{datetime.fromisoformat(start) + timedelta(day):%a %d %b %Y}"
            return f"{minute // 60:02}:{minute % 60:02}" + (f"\n{named}" if minute == 0 else "")

        hours = len(self.window) * self.params.slot_hours
        step = next((one for one in (0.25, 1, 3, 6, 12) if hours / one <= 12), 24 * math.ceil(hours / 24 / 6))
        chart.xaxis.set(major_locator=MultipleLocator(step), major_formatter=FuncFormatter(label))
        chart.set_xlim(self.window.start * self.params.slot_hours, self.window.stop * self.params.slot_hours)

    def _set(self, line: Any, values: Floats, slots: int | None = None) -> None:
        """Give a line its values: steps for one value a slot, or levels between the slots for one more."""
        levels = len(values) > (self.params.episode_slots if slots is None else slots)
        shown = values[self.window.start : self.window.stop + levels]
        shown = shown if levels else np.append(shown, shown[-1:])
        line.set_data((self.window.start + np.arange(len(shown))) * self.params.slot_hours, shown)
        line.set_drawstyle("default" if levels else "steps-post")

    def show(self, panels: Sequence[Panel], slots: int, title: str) -> None:
        self.title.set_text(title)
        for lines, panel in zip(self.lines, panels, strict=True):
            for line, values in zip(lines, panel.lines.values(), strict=True):
                self._set(line, values, slots)

    def ranges(self) -> Floats:
        """Find the lowest and highest value that each chart holds now."""
        values = [np.concatenate([line.get_ydata() for line in chart.lines] or [[]]) for chart in self.charts]
        return np.array([(one.min(initial=0.0), one.max(initial=0.0)) for one in values])

    def fit(self, ranges: Floats) -> None:
        for chart, (low, high) in zip(self.charts, ranges, strict=True):
            scale = chart.yaxis.get_transform()
            low, high = scale.transform([low, high])
            margin = 0.06 * (high - low) or 1.0
            limits = tuple(scale.inverted().transform([low - margin, high + margin]))
            if chart.get_ylim() != limits:
                chart.set_ylim(*limits)
                self._background = None

    def pixels(self) -> NDArray[np.uint8]:
        """Draw the lines over the axes and the text, which are slow and so are drawn only once."""
        moving = [self.title, *(line for lines in self.lines for line in lines)]
        canvas: Any = self.figure.canvas
        if self._background is None:
            canvas = FigureCanvasAgg(self.figure)
            for artist in moving:
                artist.set_animated(True)
            canvas.draw()
            self._background = canvas.copy_from_bbox(self.figure.bbox)
        canvas.restore_region(self._background)
        for artist in moving:
            self.figure.draw_artist(artist)
        colours = np.asarray(canvas.buffer_rgba())
        return np.stack([colours[..., channel] for channel in range(3)], axis=2)


def label_axis(chart: Any, panel: Panel) -> None:
    chart.set_ylabel(panel.unit, parse_math=False)
    if panel.linear_within:
        chart.set_yscale("symlog", linthresh=panel.linear_within)
        chart.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))


def amount(cost: float, unit: str) -> str:
    """Write a cost with two decimals, none from 1,000 on, and three significant digits below 1."""
    size = abs(cost) or 1
    decimals = 0 if size >= 1000 else min(max(2 - math.floor(math.log10(size)), 2), 4)
    number = f"{cost:z,.{decimals}f}".replace("-", "−")
    return f"${number}".replace("$−", "−$") if unit == "$" else f"{number} {unit}"


def days_shown(params: Parameters, window: range) -> str:
    """Write words such as `", days 1 to 3 of 28"`, or nothing if the window is the whole episode."""
    if len(window) == params.episode_slots:
        return ""
    first, last, days = (
        math.ceil(slots / params.slots_per_day)
        for slots in (window.start + 1, window.stop, params.episode_slots)
    )
    return f", day {first} of {days}" if first == last else f", days {first} to {last} of {days}"
