"""Calibration curves: models, points, and their passage through the core."""
