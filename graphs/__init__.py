"""The plant: vertices, edge laws, discretisation, partition and aggregation."""
