"""From data, a family and options to a maximised likelihood and its covariance."""
