"""Using a fitted curve: inversion, intervals, limits and the kinds of calibration."""
