"""Components, loops and subsystems. They are written out as vertices and edges before the plant is read.

So nothing downstream knows of them, and each value that they give rise to keeps the line that it came from.
"""

from .flatten import flatten
from .listing import flat_text

__all__ = ["flat_text", "flatten"]
