"""Prints Markdown tables, a row at a time."""


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*titles):
    row(*titles)
    print("|---" * len(titles) + "|")
