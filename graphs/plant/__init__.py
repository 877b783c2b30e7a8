"""The plant. Start with `graph`, which holds it and gives any part's `equations`.

`edges` names the edge `laws`, and `heat` makes capacitances and conductances from geometry.
"""
