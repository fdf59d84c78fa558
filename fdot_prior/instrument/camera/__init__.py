"""Cameras: their geometry, what they see of the body, and their sensors."""
