"""Showing that an iterate is within tolerance: by a dual bound where one can be had, and else by an estimate."""
