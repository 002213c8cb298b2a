"""Values known only by their bounds: their likelihood, fits, replicates and intervals."""

from . import fits, scheme  # noqa: F401  (they register their functions)
