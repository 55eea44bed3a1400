"""Comparison and weighing designs."""
