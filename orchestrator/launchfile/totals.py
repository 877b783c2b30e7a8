"""Reads the plant's `totals`: sums and means over many vertices, as a heat meter reads them."""

from __future__ import annotations

from ...graphs.expressions.calculus import added, over, times
from ...graphs.expressions.syntax import Expression, states_of
from ...graphs.plant.graph import Plant, Quantity
from .node import YamlNode
from .signals import Signals

_EXAMPLE = "{mean: [cell<1..12>]}"


def add_totals(plant: Plant, section: YamlNode, signals: Signals) -> None:
    for name, node in section.entries(f"totals: {{average: {_EXAMPLE}}}").items():
        if name in plant.graph or name in plant.quantities or name == "time":
            raise node.error(f"the name '{name}' is taken", "Give this total another.")
        fields = node.fields(("sum", "mean", "weights", "unit"), f"{name}: {_EXAMPLE}")
        if len(kinds := [key for key in ("sum", "mean") if key in fields]) != 1:
            raise node.error(
                f"'{name}' needs either `sum` or `mean`", f"Write it as in `{name}: {_EXAMPLE}`."
            )
        items = fields[kinds[0]].items(f"{kinds[0]}: [a, b]")
        if not items:
            raise fields[kinds[0]].error(f"'{name}' has no terms", "List some, as in `[cell<1..12>]`.")
        terms, weights = [_term(one, plant, signals) for one in items], _weights(fields, len(items), signals)
        total = added(list(map(times, weights, terms)))
        if not (vertices := states_of(total)) or ("mean" in fields and added(weights) == 0.0):
            raise node.error(f"the weights of '{name}' add up to zero", "Give it others.")
        named = (plant.vertices.get(one.text()) or plant.quantities.get(one.text()) for one in items)
        units = {one.unit if one else "" for one in named}
        unit = units.pop() if len(units) == 1 and ("mean" in fields or "weights" not in fields) else ""
        plant.quantities[name] = Quantity(
            over(total, added(weights)) if "mean" in fields else total,
            plant.hosts.get(vertices[0], vertices[0]),
            fields["unit"].name() if "unit" in fields else unit,
        )


def _term(node: YamlNode, plant: Plant, signals: Signals) -> Expression:
    """A name of the plant stands for its value, and any other for a signal or an input."""

    def value(word: str) -> Expression | None:
        return plant.value(word) if word in plant.graph or word in plant.quantities else None

    term = signals.use_with(node, value)
    if not states_of(term):
        raise node.error(
            f"'{node.text()}' is made of no vertex",
            "Each term must read one, as in `cell1` or `2 * (cell1 - air)`.",
        )
    return term


def _weights(fields: dict[str, YamlNode], count: int, signals: Signals) -> list[Expression]:
    if "weights" not in fields:
        return [1.0] * count
    items = fields["weights"].items("weights: [flow1, flow2]")
    if len(items) != count:
        raise fields["weights"].error(
            f"there are {len(items)} weights for {count} terms", "Give one for each."
        )
    return [signals.use(one) for one in items]
