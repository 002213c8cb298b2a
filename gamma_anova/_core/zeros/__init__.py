"""True zeros: the hurdle likelihood, and its fits, tests, replicates and intervals."""

from . import fits, sampling  # noqa: F401  (they register their functions)
