"""Numbers that the host code and the kernels must agree on."""

ABSENT = 1.0
"""What a cell of the tensor holds where there is no edge. A log-share is never positive."""

UNKNOWN = 2.0
"""What a cell holds where the pair was not observed."""

MIN_CONCENTRATION = 1e-6
MAX_CONCENTRATION = 1e4
"""Equal shares drive A to infinity, so it is bounded. Reaching a bound is reported."""

OUTLIER = 3.0
"""An embedding cuts log-shares off at so many standard deviations, as their lower tail is long."""

SIZE_PSEUDO_COUNT = 0.01
"""The ties that the prior adds to each node, which only keep the size of a lone node above 0."""

LARGEST_OFFSET = 30.0
"""Covariates multiply a rate or a weight by at most the exponential of this, or of minus this."""

CACHED_NUMBERS = 2**16
"""The numbers that the host handles at a time, so few that they stay in the processor's cache."""
