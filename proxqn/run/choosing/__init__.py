"""Choosing lam: from the data alone, or from a known level of noise."""
