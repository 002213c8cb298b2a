"""Special functions, root finding and linear algebra, for many problems at once."""
