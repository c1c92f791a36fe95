"""Compiling the kernel, and running it on rows, cores and devices."""
