"""Tracing users' functions, and reading and rewriting the traces. No statistics is here."""
