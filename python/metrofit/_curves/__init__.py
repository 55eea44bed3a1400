"""Calibration curves: fitting them and using them."""
