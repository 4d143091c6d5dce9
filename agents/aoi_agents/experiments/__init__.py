"""Configs, run folders, comparisons, benchmarks and their reports."""
