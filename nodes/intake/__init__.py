"""From raw samples to closed ticks: checking, counting and keeping time."""
