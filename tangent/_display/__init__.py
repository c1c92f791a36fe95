"""Text, HTML and figures, from plain tables and arrays."""
