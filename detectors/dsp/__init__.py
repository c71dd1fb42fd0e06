"""Signal processing that the methods share.

Checking a study's parameters imports every method, and must not wait for SciPy or numba. So write
`import scipy`, whose submodules load when first used, and compile loops with `compiled.kernel`.
"""
