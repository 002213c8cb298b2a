"""Data that come with no formula: samples, aggregates, many responses and design matrices."""
