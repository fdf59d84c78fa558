"""Tissue, optodes and cameras; light fields; the forward operator and its adjoint."""
