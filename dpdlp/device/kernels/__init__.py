"""The elementwise kernels, by subject.

Everything is in the user's units. Scaling appears only as a `metric`: the square of each row's
or column's scaling factor, which multiplies that coordinate's step and divides its squared length.
"""

import importlib
import pkgutil

from dpdlp.device.kernel import KERNELS, Kernel


def all_kernels() -> dict[str, Kernel]:
    """The kernels of every module here, in the order of their names."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    return dict(sorted(KERNELS.items()))
