"""Whole runs: a config becomes stages, and blocks flow through them into a file."""
