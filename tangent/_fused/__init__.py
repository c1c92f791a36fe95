"""The fused kernel: whole replications in one compiled program, and the rewrites that speed it."""
