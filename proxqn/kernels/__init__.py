"""Fused Numba loops for the vector work.

They store in the precision of their arrays and return their sums in double precision. A complex vector is
a real one with interleaved parts. `real` and `radial` hold the same functions, for a separable
penalty of real and of complex entries.
"""
