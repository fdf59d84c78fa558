"""Meshes as plain arrays, built-in shapes, phantoms, and the distributed DOLFINx mesh."""
