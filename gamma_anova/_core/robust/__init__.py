"""Tests and intervals that take their variances from the data, not from the gamma's tail."""
