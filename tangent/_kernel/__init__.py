"""Pure JAX functions of one data set. Every fit, search and simulation runs these."""
