"""Evaluate a formula that was typed as a paper prints it, without losing its digits in either tail.

Printed formulas subtract nearly equal numbers, as in 1 - G where the cdf G rounds to 1, and multiply numbers that
overflow by others that underflow. This package reads such a formula as algebra, and computes the same function in a way
that does neither.

`reading` turns a traced formula into the `expressions`, whose ranges come from `interval_arithmetic`. `differences`
finds forms of a difference that do not cancel. `evaluation` computes values and logs, and `polynomials` holds the sums
in which the large terms of a log cancel before any number is computed.
"""
