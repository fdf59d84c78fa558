"""Measurements: tables, matrices, SNIRF, and a camera's image stacks."""
