"""The formulas, written once for NumPy batches and for traced code."""
