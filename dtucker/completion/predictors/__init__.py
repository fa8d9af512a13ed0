"""What a fit learns: the mean and the variance of a value, at any position."""
