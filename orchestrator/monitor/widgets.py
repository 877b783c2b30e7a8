"""The two widgets that every view is made of: a panel of lines, and a table with a cursor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from rich.segment import Segment
from rich.style import Style
from textual import events
from textual.geometry import Region
from textual.message import Message
from textual.strip import Strip
from textual.widget import Widget

from .columns import ColumnLayout, TableSpec
from .lines import ACCENT, MUTED, STRONG, WARN, Line, fit, heading, paragraph, safe
from .model import NetworkView

CURSOR, RESTING_CURSOR = "on #303a4a", "on #1e242e"


@lru_cache(maxsize=256)
def _style(base: Style, name: str) -> Style:
    return base + Style.parse(name or "none")


class Panel(Widget):
    """Shows what `draw(width, height)` returns, and repaints only the lines that changed."""

    ALLOW_SELECT = False

    def __init__(self, draw: Callable[[int, int], list[Line]], *, id: str, disabled: bool = False) -> None:
        super().__init__(id=id, disabled=disabled)
        self.lines: list[Line] = []
        self._draw = draw

    def redraw(self) -> None:
        width, height = self.size
        if not width or not height:
            return
        before = self.lines
        self.lines = [fit(safe(line), width) for line in self._draw(width, height)[:height]]
        for y in range(max(len(before), len(self.lines))):
            if before[y : y + 1] != self.lines[y : y + 1]:
                self.refresh(Region(0, y, width, 1))

    def on_resize(self) -> None:
        self.redraw()

    def on_show(self) -> None:
        self.redraw()

    def render_line(self, y: int) -> Strip:
        base = self.rich_style
        line = self.lines[y] if y < len(self.lines) else []
        strip = Strip([Segment(text, _style(base, style)) for text, style in line if text])
        return strip.adjust_cell_length(self.size.width, base)


class TablePanel(Panel):
    """A table with a cursor and a filter. It draws only the rows in view, however many there are."""

    class Touched(Message):
        """The mouse moved a table's cursor."""

        def __init__(self, table: TablePanel) -> None:
            super().__init__()
            self.table = table

    def __init__(self, spec: TableSpec, network: NetworkView, *, id: str, disabled: bool = False) -> None:
        super().__init__(self._lines, id=id, disabled=disabled)
        self.spec = spec
        self.rows: Sequence[Any] = []
        self.cursor = 0
        self.search = ""
        self.scope = ""
        """What the rows have been narrowed to, for the heading."""
        self.active = False
        self.marked = False
        """Whether the cursor is drawn."""
        self._network = network
        self._top = 0
        self._column_layout = ColumnLayout(spec.columns)
        self._described = network.description

    @property
    def selected(self) -> Any:
        return self.rows[self.cursor] if self.rows else None

    @property
    def page(self) -> int:
        return max(1, self.size.height - 2)

    def load(self, rows: Sequence[Any]) -> None:
        """Show those of `rows` that hold every word of the filter. The cursor stays on its row if it can."""
        name = None
        if self._described is not self._network.description:  # its rows are new objects
            name = getattr(self.selected, "name", self.selected)
            self._described, self._column_layout = self._network.description, ColumnLayout(self.spec.columns)
            self.rows, self.cursor = [], 0
        for word in self.search.casefold().split():
            rows = [row for row in rows if word in self.spec.words(self._network, row).casefold()]
        selected, self.rows = self.selected, rows
        self.move(0)
        if isinstance(name, str):
            selected = next((row for row in rows if getattr(row, "name", row) == name), None)
        if selected is not None and self.selected != selected and selected in rows:
            self.cursor = rows.index(selected)

    def move(self, rows: int) -> None:
        self.cursor = max(0, min(self.cursor + rows, len(self.rows) - 1))

    def rewind(self) -> None:
        """Put the cursor on the first of whatever rows are loaded next."""
        self.rows, self.cursor = [], 0

    def _lines(self, width: int, height: int) -> list[Line]:
        total, page = len(self.rows), self.page
        self._top = max(0, min(max(self._top, self.cursor - page + 1), self.cursor, total - page))
        shown = self.rows[self._top : self._top + page]
        title = [
            (self.spec.title, f"{STRONG} {ACCENT}" if self.active else STRONG),
            (f" of {self.scope}" if self.scope else "", ""),
            (f" /{self.search}" if self.search else "", WARN),
            (" stale" if self._network.stale else "", WARN),
        ]
        place = f"{self._top + 1:,}–{self._top + len(shown):,} of " if total > page else ""
        top = heading(title, f"{place}{total:,}" if total else "", width)
        if not shown:
            reason = "Nothing matches. Esc clears the filter." if self.search else self.spec.empty
            return [top, *paragraph(reason, width, MUTED)]
        titles, *body = self._column_layout.draw(self._network, shown, width - 2)
        rows = (self._row(line, index, width) for index, line in enumerate(body, self._top))
        return [top, [(" ", ""), *titles], *rows]

    def _row(self, line: Line, index: int, width: int) -> Line:
        if self._network.stale:
            line = [(text, MUTED) for text, _ in line]
        if index != self.cursor or not self.marked:
            return [(" ", ""), *line]
        ground = CURSOR if self.active else RESTING_CURSOR
        line = [("▌" if self.active else " ", ACCENT), *fit(line, width - 2)]
        return [(text, f"{style} {ground}") for text, style in line]

    def on_click(self, event: events.Click) -> None:
        self._touch(self._top + event.y - 2 - self.cursor if event.y >= 2 else 0)

    def on_mouse_scroll_down(self) -> None:
        self._touch(3)

    def on_mouse_scroll_up(self) -> None:
        self._touch(-3)

    def _touch(self, rows: int) -> None:
        self.move(rows)
        self.post_message(self.Touched(self))
