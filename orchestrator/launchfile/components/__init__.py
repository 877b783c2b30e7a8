"""Components, loops and subsystems. They are written out as vertices and edges before the plant is read.

So nothing downstream knows of them, and each value that they give rise to keeps the line that it came from.

`flatten` runs the whole: `subsystems` gathers what the file has, `loops` reads the paths, `flows` solves
them, and each of the `kinds`, on their `base`, adds its parts to the `flat_plant`. `values` reads a key
within its subsystem. `listing` writes the result as text.
"""

from .flatten import flatten
from .listing import flat_text

__all__ = ["flat_text", "flatten"]
