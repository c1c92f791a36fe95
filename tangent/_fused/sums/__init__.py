"""Taking sums over the data out of a log-likelihood, so that a fit need not repeat them."""
