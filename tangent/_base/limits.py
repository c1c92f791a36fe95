"""The largest jobs that are accepted. docs/statuses.md lists them."""

MOST_OBSERVATIONS = 10**7  # values in one array of a data set
MOST_COUNTED = 10**10  # the total of frequencies; beyond it, rounding shows in r*
MOST_VALUES = 5 * 10**8  # in one array of covariates, or of many data sets
MOST_PARAMETERS = 5000
MOST_SIMULATED = 10**6  # the n of a study
MOST_REPLICATIONS = 2**32  # a replication's key is made from a 32-bit index
MOST_KEPT_DRAWS = 5 * 10**8  # values, in the bootstrap of a prediction
MOST_TABULATED = 10_000  # observations with a quantile table each
MOST_SKOVGAARD_DRAWS = 10**7
