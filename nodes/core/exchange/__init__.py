"""What passes between observers.

`boundary_inputs` and `estimated_inputs` take other observers' estimates out of an `inbox`, and
`pseudo_measurements` sums estimates for a parent.
"""
