"""Check, in the folder where the consumer ran, that Python gets the same results."""

import numpy as np

import jlfast as jl

points = jl.fwht(np.arange(10 * 768, dtype=np.float32).reshape(10, 768), norm="ortho")
for kind in (jl.SRHT, jl.SparseSign, jl.Gaussian, jl.Rademacher, jl.Achlioptas, jl.FJLT):
    S = kind(64, 768, seed=7)
    np.testing.assert_array_equal(np.fromfile(f"{kind.__name__}.matrix"), S.toarray().ravel())
    projected = np.fromfile(f"{kind.__name__}.points", np.float32)
    np.testing.assert_array_equal(projected, S.transform(points).ravel())

counts = jl.stream.load("words.sketch")
assert counts == jl.stream.CountMin(1024, 5).update(["to", "be", "or", "not", "to", "be"])
print("Python agrees, and counts 'be'", counts.estimate("be"), "times.")
