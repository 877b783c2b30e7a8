"""Values that follow channels and states.

`syntax` parses them, `calculus` combines and differentiates them, `notation` writes them back, and
`evaluator` evaluates many at once.
"""
