"""MLSQR and the lagged-diffusivity driver, for any linear operator. NumPy and SciPy only."""
