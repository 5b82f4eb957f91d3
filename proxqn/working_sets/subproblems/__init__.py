"""Solvers of a working set's small problem, min ⟨g, d⟩ + ½ dᵀG d + h(x + d), where G = rows · rowsᵀ."""
