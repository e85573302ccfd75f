"""The kernels for variance as one pure function of users' inputs, which `jaxport.extend.solver` hands out.

`solver.py` chooses a kernel and gives it derivatives. `by_supports.py` lowers the inputs for the search over supports,
`by_changes.py` for that search over trades, and `by_dual.py` for the kernel for factor models. `batching.py` has the
rules for `vmap` and devices.
"""
