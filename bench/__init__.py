"""Benchmarks: `pytest bench`. See README.md in this folder."""
