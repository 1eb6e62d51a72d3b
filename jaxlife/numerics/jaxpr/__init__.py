"""All the code that reads or rewrites jaxprs, which are JAX's traced programs.

Jaxprs are a part of JAX that may change between its versions, so no module outside this package touches one.

`flatten` traces a function to a flat program, which the others work on. `algebra` makes a typed formula faster and more
accurate. `rounding_error` estimates a formula's rounding, and `fingerprint` identifies a function by what it computes.
`scalar_formulas` and `derivatives` each add a JAX primitive by means of `primitives`. `partial_update` recomputes only
what a changed input affects. `user_rules` adapts a user's callbacks and derivative rules, and `switches` finds a
function's kinks. `translation` turns a jaxpr into the instructions of the interpreter.
"""
