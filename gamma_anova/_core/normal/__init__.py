"""The tests for normal data: Rahman's, and the classical F."""
