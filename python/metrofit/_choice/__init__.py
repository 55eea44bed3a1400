"""Choosing a curve and an error model: residual diagnostics, and ranking by likelihood."""
