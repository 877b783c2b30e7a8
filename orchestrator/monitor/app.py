"""The live monitor: which panels are on screen, and what the keys do."""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar

from rich.terminal_theme import TerminalTheme
from textual import events
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical

from . import bars, guides, limits, parameters, summary, table_specs
from .browser import Browser
from .chart import chart
from .feed import Feed
from .lines import MUTED, WARN, Line, paragraph
from .widgets import Panel, TablePanel

REDRAW = 0.25  # Seconds. Numbers that change faster cannot be read, and drawing takes CPU from the observers.
CONNECTING = 0.6  # Seconds before saying that there is no network: just over the time between statuses.
DETAILS = 9  # lines
TALL = 36  # lines of terminal from which a chart fits under the states

_COLOURS = [
    (18, 22, 28),
    (240, 113, 120),
    (134, 200, 140),
    (229, 192, 110),
    (92, 150, 205),
    (190, 155, 225),
    (105, 195, 215),
    (214, 220, 228),
]


class MonitorApp(App[None]):
    CSS_PATH = "monitor.tcss"
    TITLE = "tiersense"
    ENABLE_COMMAND_PALETTE = False
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("ctrl+c", "quit", priority=True),
        Binding("tab", "press('tab')", priority=True),
        Binding("shift+tab", "press('shift+tab')", priority=True),
    ]

    def __init__(self, feed: Feed, *, note: str = "", stop: Callable[[], bool] | None = None) -> None:
        super().__init__()
        self.feed = feed
        self.browser = Browser(feed)
        self._glances = [
            TablePanel(table_specs.CHANNELS_IN_BRIEF, feed.network, id="channels-glance", disabled=True),
            TablePanel(table_specs.EVENTS, feed.network, id="events-glance", disabled=True),
        ]
        self._note = note
        self._should_stop = stop
        self.ansi_theme_dark = TerminalTheme(_COLOURS[0], _COLOURS[-1], _COLOURS)

    def compose(self) -> ComposeResult:
        feed, browser, tables = self.feed, self.browser, self.browser.tables
        yield Panel(lambda width, _: [bars.header(feed, self._note, width)], id="header")
        yield Panel(lambda width, _: [bars.tabs(feed, browser.view, width)], id="tabs")
        yield Panel(lambda width, _: bars.banner(feed, width), id="banner")
        with Horizontal(id="states-page", classes="page"):
            with Vertical(id="side"):
                yield tables["observers"]
                yield Panel(self._details, id="details")
                yield from self._glances
            with Vertical():
                yield tables["states"]
                yield Panel(self._chart, id="states-chart")
        with Vertical(id="channels-page", classes="page"):
            yield tables["channels"]
            yield Horizontal(tables["sources"], tables["dropped"], id="senders")
        with Vertical(id="validation-page", classes="page"):
            yield tables["validation"]
            yield Panel(self._chart, id="validation-chart")
        with Vertical(id="events-page", classes="page"):
            yield tables["events"]
            yield Panel(self._event, id="event")
        with Vertical(id="alarms-page", classes="page"):
            yield tables["alarms"]
        with Vertical(id="parameters-page", classes="page"):
            yield tables["parameters"]
            yield Panel(self._parameters_legend, id="parameters-legend")
        with Vertical(id="limits-page", classes="page"):
            yield tables["limits"]
            yield Panel(self._limits_legend, id="limits-legend")
            yield Panel(self._chart, id="limits-chart")
        for name, draw in (("chart", self._chart), ("help", self._help), ("absent", self._absent)):
            yield Vertical(Panel(draw, id=name), id=f"{name}-page", classes="page")
        yield Panel(self._footer, id="footer")

    def on_mount(self) -> None:
        self._tick()
        self.set_interval(REDRAW, self._tick)

    def on_key(self, event: events.Key) -> None:
        if event.key == "q" and not self.browser.typing:
            self.exit()
        else:
            self.action_press(event.key, event.character if event.is_printable else None)

    def on_paste(self, event: events.Paste) -> None:
        if self.browser.typing:
            self.action_press("", event.text)

    def action_press(self, key: str, text: str | None = None) -> None:
        self.browser.press(key, text)
        self._redraw()

    def on_table_panel_touched(self, message: TablePanel.Touched) -> None:
        self.browser.activate(message.table)
        self._redraw()

    def on_click(self, event: events.Click) -> None:
        views = bars.offered(self.feed.network, self.browser.view)
        if event.screen_y == 1 and (view := bars.tab_at(event.screen_x, views)):
            self.browser.open(view)
            self._redraw()

    def _tick(self) -> None:
        if self._should_stop and self._should_stop():
            self.exit()
            return
        self.feed.poll()
        self._redraw()

    def _redraw(self) -> None:
        if not self.is_running:  # a last tick can come while the widgets are being taken down
            return
        self.browser.load()
        self._arrange()
        for table in self._glances:
            if table.display:
                table.load(table.spec.rows(self.feed.network))
        for panel in self.query(Panel):
            panel.redraw()

    def _arrange(self) -> None:
        """Show the current page, and share its height out by what there is to show."""
        width, height = self.size
        tables, page = self.browser.tables, self.browser.page
        for widget in self.query(".page"):
            widget.display = widget.id == f"{page}-page"
        senders = max(1, len(tables["sources"].rows), len(tables["dropped"].rows))
        scored, limited = len(tables["validation"].rows), len(tables["limits"].rows)
        legend = len(self._limits_legend(width, 0))
        banner = len(bars.banner(self.feed, width))
        below = height - banner - 6 - len(self.feed.network.observers)  # the room under the tree
        glances = below - DETAILS if below - DETAILS >= 12 else 0
        heights = {
            "tabs": int(page != "absent"),
            "banner": banner,
            "details": 0 if height < 22 else DETAILS if glances else max(DETAILS, below),
            "channels-glance": glances * 2 // 3,
            "events-glance": glances - glances * 2 // 3,
            "states-chart": height // 3 if height >= TALL else 0,
            "parameters-legend": len(self._parameters_legend(width, 0)),
            "senders": min(senders + 2, height // 3),
            "validation-chart": max(height // 3, height - 7 - scored) if scored else 0,
            "limits-legend": legend,
            "limits-chart": max(height // 3, height - 5 - banner - legend - limited) if limited else 0,
        }
        for name, lines in heights.items():
            widget = self.query_one(f"#{name}")
            widget.display = lines > 0
            widget.styles.height = lines

    def _details(self, width: int, _: int) -> list[Line]:
        observer = self.browser.observer
        return summary.details(self.feed.network, observer, width) if observer else []

    def _chart(self, width: int, height: int) -> list[Line]:
        network, state = self.feed.network, self.browser.state
        if not state:
            return []
        return chart(
            state, width, height, network.forecast(state), stale=table_specs.is_stale(network, state)
        )

    def _event(self, width: int, _: int) -> list[Line]:
        event = self.browser.tables["events"].selected
        return summary.event_in_full(event, width) if event else []

    def _parameters_legend(self, width: int, _: int) -> list[Line]:
        return paragraph(parameters.legend(self.feed.network), width, MUTED)

    def _limits_legend(self, width: int, _: int) -> list[Line]:
        text, style = limits.legend(self.feed.network)
        return paragraph(text, width, style)

    def _help(self, width: int, _: int) -> list[Line]:
        return guides.help_page(width)

    def _absent(self, width: int, height: int) -> list[Line]:
        if self.feed.refusal:
            return paragraph(self.feed.refusal, width, WARN)
        if self.feed.silent_for < CONNECTING:
            return paragraph(f"Connecting to {self.feed.address}…", width, MUTED)
        return guides.absent_page(str(self.feed.address), width, height)

    def _footer(self, width: int, _: int) -> list[Line]:
        table = self.browser.table
        if self.browser.typing:
            return [bars.prompt(table.spec.title, table.search, width)]
        return [bars.footer(self.browser.hints(), width)]
