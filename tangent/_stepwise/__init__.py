"""The stepwise kernel: searches in NumPy, around small compiled programs of the model."""
