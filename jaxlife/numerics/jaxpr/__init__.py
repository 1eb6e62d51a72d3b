"""All the code that reads or rewrites jaxprs, which are JAX's traced programs.

Jaxprs are a part of JAX that may change between its versions, so no module outside this package touches one.
"""
