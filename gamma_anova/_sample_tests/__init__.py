"""The tests that take their samples directly, with no formula."""
