"""Solving on a few cached columns of Op, and the cost model that says when that pays."""
