"""Errors, statuses, options and small results, which every layer may use."""
