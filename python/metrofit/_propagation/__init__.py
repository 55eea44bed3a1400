"""Propagation of uncertainty through a model (JCGM 100, 101 and 102)."""
