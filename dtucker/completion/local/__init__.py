"""A Gaussian field on the residuals of a low-rank model: its covariance, its tiles, and how it is tuned."""
