"""The public calls on curves and their results, above the packages that do the work."""
