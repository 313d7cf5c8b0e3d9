"""Models in JAX, NumPyro and PyMC, as programs of flat arrays that the native code compiles.

`libraries` gives each library's model as one JAX function, and `density` traces that. `primitives` interprets the
trace, with `indexing`, `algebra` and `patterns`, and writes to a `program`. Only `terms` is imported without JAX.
"""
