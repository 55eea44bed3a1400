"""Coverage regions (JCGM 102, 6.5 and 7.7): from a covariance, or from samples."""
