"""The elementwise kernels, by subject.

Everything is in the user's units. Scaling appears only as a `metric`: the square of each row's
or column's scaling factor, which multiplies that coordinate's step and divides its squared length.
"""
