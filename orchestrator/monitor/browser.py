"""Where the user is: the view, the pane, the selection and the filters, and how keys change them."""

from __future__ import annotations

from ...graphs.errors import printable
from . import alarms, limits, parameters, table_specs
from .bars import VIEWS, offered
from .feed import Feed
from .model import ObserverView, StateView
from .widgets import TablePanel

PANES = {
    "states": {"observers": table_specs.OBSERVERS, "states": table_specs.STATES},
    "channels": {
        "channels": table_specs.CHANNELS,
        "sources": table_specs.SOURCES,
        "dropped": table_specs.DROPPED,
    },
    "validation": {"validation": table_specs.VALIDATION},
    "events": {"events": table_specs.EVENTS},
    "alarms": {"alarms": alarms.ALARMS},
    "parameters": {"parameters": parameters.PARAMETERS},
    "limits": {"limits": limits.LIMITS},
}
VIEW_KEYS = {str(key): view for key, view in enumerate(VIEWS, 1)}
ALIASES = {"j": "down", "k": "up", "h": "left", "l": "right", "g": "home", "G": "end", "space": "p"}


class Browser:
    def __init__(self, feed: Feed) -> None:
        self.view = VIEWS[0]
        self.typing = False
        """Whether keys go to the filter."""
        self.tables = {
            name: TablePanel(spec, feed.network, id=name)
            for panes in PANES.values()
            for name, spec in panes.items()
        }
        self._feed = feed
        self._network = feed.network
        self._panes = {view: view for view in VIEWS}
        self._overlay = ""
        self._narrowed = False
        self._scope: ObserverView | None = None

    @property
    def page(self) -> str:
        if self._overlay != "help" and not self._network.description:
            return "absent"
        return self._overlay or self.view

    @property
    def table(self) -> TablePanel:
        """The table that has the keys."""
        return self.tables[self._panes[self.view]]

    @property
    def state(self) -> StateView | None:
        """The state under the cursor, or the one of the channel or the limit under it."""
        row = self.tables[self.view].selected
        if isinstance(row, limits.LimitRow):
            return self._network.state(row.state)
        if isinstance(row, str) and self.view != "parameters":
            return self._network.state(table_specs.measured(self._network, row))
        return row if isinstance(row, StateView) else None

    @property
    def observer(self) -> ObserverView | None:
        """The observer under the cursor, or the one that estimates the state under it."""
        if self.table is self.tables["states"] and self.state:
            return self.state.observer
        return self.tables["observers"].selected

    def load(self) -> None:
        """Bring the rows of the current view up to date."""
        for name in PANES[self.view]:
            table = self.tables[name]
            table.active = table is self.table
            table.marked = table.active or name == self.view or (name == "observers" and self._narrowed)
            table.load(self._states() if name == "states" else table.spec.rows(self._network))
        if self._overlay == "chart" and not self.state:
            self._overlay = ""

    def _states(self) -> list[StateView]:
        table = self.tables["states"]
        scope = self.tables["observers"].selected if self._narrowed else None
        if scope is not self._scope:
            self._scope = scope
            table.scope = scope.name if scope else ""
            table.rewind()
        if scope is None:
            return self._network.states
        members = scope.subtree()
        return [state for state in self._network.states if state.observer in members]

    def open(self, view: str) -> None:
        self.view, self._overlay, self.typing = view, "", False

    def activate(self, table: TablePanel) -> None:
        self._panes[self.view] = str(table.id)
        self._narrowed |= table is self.tables["observers"]

    def press(self, key: str, text: str | None) -> None:
        """Act on a key. `text` is what it types, if anything."""
        if self.typing:
            self._type(key, text)
        elif self._overlay == "help":
            self._overlay = ""
            if key in VIEW_KEYS:
                self._command(key)
        elif text == "?":
            self._overlay = "help"
        elif self.page != "absent":
            self._command("/" if text == "/" else ALIASES.get(key, key))

    def hints(self) -> dict[str, str]:
        """The keys that matter here, for the footer."""
        pause = {"p": "resume" if self._feed.paused else "pause"}
        always = {"?": "help", "q": "quit"}
        if self.page == "absent":
            return always
        if self.page == "help":
            return {"esc": "back", "q": "quit"}
        if self.page == "chart":
            return {"esc": "back", "↑↓": "previous, next"} | pause | always
        keys = {"↑↓": "move"}
        if len(PANES[self.view]) > 1:
            keys["←→"] = "pane"
        if self.table is self.tables[self.view] and self.state:
            keys["enter"] = "chart"
        keys["/"] = "filter"
        if (self._scope and self.view == "states") or any(
            self.tables[name].search for name in PANES[self.view]
        ):
            keys["esc"] = "clear"
        return keys | pause | always

    def _command(self, key: str) -> None:
        match key:
            case _ if key in VIEW_KEYS:
                self.open(VIEW_KEYS[key])
            case "tab" | "shift+tab":
                views = offered(self._network, self.view)
                self.open(views[(views.index(self.view) + (1 if key == "tab" else -1)) % len(views)])
            case "left" | "right" if not self._overlay:
                names = list(PANES[self.view])
                index = names.index(self._panes[self.view]) + (1 if key == "right" else -1)
                self.activate(self.tables[names[max(0, min(index, len(names) - 1))]])
            case "enter" if self.table is not self.tables[self.view]:
                self.activate(self.tables[self.view])
            case "enter":
                self._overlay = "" if self._overlay else "chart"
            case "escape" if self._overlay:
                self._overlay = ""
            case "escape":
                self._clear()
            case "/":
                self._overlay, self.typing = "", True
            case "p":
                self._feed.paused = not self._feed.paused
            case "n":
                self._next_unhealthy()
            case _:
                self._move(key)

    def _move(self, key: str) -> None:
        page, every = self.table.page, len(self.table.rows)
        steps = {"up": -1, "down": 1, "pageup": -page, "pagedown": page, "home": -every, "end": every}
        self.table.move(steps.get(key, 0))

    def _type(self, key: str, text: str | None) -> None:
        table = self.table
        if text:
            table.search = printable(table.search + text)
            table.rewind()
        elif key == "backspace":
            table.search = table.search[:-1]
        elif key in ("escape", "ctrl+u"):
            table.search = ""
        else:
            self._move(key)
        self.typing = key not in ("enter", "escape")

    def _clear(self) -> None:
        """The view's filters first, and then the choice of observer."""
        filtered = [self.tables[name] for name in PANES[self.view] if self.tables[name].search]
        for table in filtered:
            table.search = ""
        if not filtered and self.view == "states":
            self._narrowed, self._panes["states"] = False, "states"
            self.tables["observers"].rewind()

    def _next_unhealthy(self) -> None:
        tree = self.tables["observers"]
        tree.load(tree.spec.rows(self._network))
        unwell = [index for index, one in enumerate(tree.rows) if self._network.condition(one) != "ok"]
        if unwell:
            after = tree.cursor if self._narrowed else -1
            tree.cursor = next((index for index in unwell if index > after), unwell[0])
            self.open("states")
            self.activate(tree)
