"""The plant as a graph, and the mathematics on it. Each package here imports only those above it in this
list.

- `expressions`: values that follow channels and states.
- `numerics`: the Gaussian kernel, discretisation and the Riccati equation.
- `plant`: the graph, its edge laws, and the equations of any part of it.
- `dynamics`: the compiled plant, and stepping it.
- `decomposition`: cutting the plant into leaves, windows and super-states.
"""
