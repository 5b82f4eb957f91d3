"""Penalties with no prox of their own, and the absolute loss:

    min  ℓ(Op x) + Σᵢ hᵢ(Dᵢ x).

An outer quasi-Newton method models the loss, for two products with Op a step. An inner solver minimises that model
plus the sum, with products by the Dᵢ alone. It carries a multiplier pᵢ for each summand, and at the optimum

    pᵢ ∈ ∂hᵢ(Dᵢ x),    Opᴴu + Σ Dᵢᴴpᵢ = 0,    u = ∇ℓ(Op x).

The Fenchel-Young gap Σ hᵢ(Dᵢ x) + hᵢ*(pᵢ) - ⟨pᵢ, Dᵢ x⟩ measures the first condition, and the dual residual
Opᴴu + Σ Dᵢᴴpᵢ the second.
"""
