"""Using a fitted curve: inversion, intervals, bands and limits."""
