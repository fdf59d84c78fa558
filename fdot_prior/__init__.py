"""Fluorescence diffuse optical tomography with priorconditioned LSQR."""
