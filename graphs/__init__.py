"""The plant as a graph, and the mathematics on it. Start with `plant`.

- Values: `expressions` parses them, `calculus` combines and differentiates them, and `notation` writes them
  back. `program` evaluates many at once, and `tape` a few. `heat` makes them from geometry.
- The plant: `plant` holds it, with the edge `laws` that `edges` names, and gives any part's `equations`.
- Stepping: `terms` lays equations out in arrays. `dynamics` steps linear ones and `field` any, both through
  `discretise`. `simulator` steps the true plant.
- Planning, on the `nominal` plant: `partition` cuts it into leaves, and `aggregation` finds super-states,
  both by `clustering`. `overlap` widens each leaf, as judged by `region` with `riccati`.
"""
