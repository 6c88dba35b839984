"""The steady flow equations with `nut` given: their residual, its Jacobian, and solves with it.

Arrays only. Vectors have d components, along the directions that the mesh solves.
"""
