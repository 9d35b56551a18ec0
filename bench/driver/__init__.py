"""Builds the workloads, runs them in fresh processes and reports on them."""
