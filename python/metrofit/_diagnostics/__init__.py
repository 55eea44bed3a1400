"""What the residuals of a fit say about its curve and its error model."""
