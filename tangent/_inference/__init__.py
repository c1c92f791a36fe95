"""The calls that analyse observed data, and their results."""
