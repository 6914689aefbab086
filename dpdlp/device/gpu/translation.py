"""CUDA from the Python of the elementwise kernels.

A kernel is some assignments, one loop `for i in range(len(vector))`, and then its totals. Whatever
could mean something else on many threads is refused with its file and line.
"""

import ast
from collections.abc import Iterable
from typing import Any

from dpdlp.device.gpu.scalar_translation import ARITHMETIC, REALS, Body, Value, VectorParameter
from dpdlp.device.kernel import Kernel
from dpdlp.device.kernels.scalar import from_bits

# A name such as `norm` or `gather` is taken in CUDA, so every kernel's name gets this before it.
PREFIX = "each_"


def translate(kernels: Iterable[Kernel]) -> str:
    """The kernels and the functions that they call, to follow common.cu.

    Each takes the vectors' length and then its own parameters. One with real vectors has a second
    version for float32, whose name ends in `_single`.
    """
    helpers: dict[Any, tuple[Value, str]] = {}
    texts = [
        _KernelBody(kernel, helpers).definition(real)
        for kernel in kernels
        for real in (REALS if kernel.has_reals else ["double"])
    ]
    return "".join([*(text for _, text in helpers.values()), *texts])


class _KernelBody(Body):
    """A kernel's translation. Each thread accumulates its own elements, and `report` joins them."""

    def __init__(self, kernel: Kernel, helpers: dict[Any, tuple[Value, str]]) -> None:
        super().__init__(kernel.function.py_func, helpers)
        self.kernel = kernel
        self.accumulated: dict[str, str] = {}  # "sum", "maximum" or "bits", by variable

    def definition(self, real: str) -> str:
        parameters = self.signature(real)
        loops = [k for k, node in enumerate(self.statements) if isinstance(node, ast.For)]
        if not loops:
            raise self.refusal(self.statements[0], "a kernel needs a loop over its elements")
        for statement in self.statements[: loops[0]]:
            self.statement(statement)
        self.loop(self.statements[loops[0]])
        self.report(self.statements[loops[0] + 1 :])
        name = f"{PREFIX}{self.kernel.name}{'_single' if real == 'float' else ''}"
        return f"KERNEL {name}({', '.join(parameters)}) {{\n{''.join(self.lines)}}}\n"

    def signature(self, real: str) -> list[str]:
        kernel, parameters = self.kernel, ["Count size"]
        kinds = ["totals"] * bool(kernel.width) + ["double"] * kernel.scalars
        for name, kind in zip(self.parameters, kinds, strict=False):
            self.scope[name] = variable = self.fresh(name, kind)
            parameters.append("Totals totals" if kind == "totals" else f"double {variable.code}")
        picks = next((k for k, role in enumerate(kernel.roles) if "indices" in role), 0)
        vectors = zip(self.parameters[len(kinds) :], kernel.roles, strict=True)
        for k, (name, role) in enumerate(vectors):
            element = "picked index" if "indices" in role else real if "real" in role else "double"
            self.scope[name] = variable = self.fresh(name, "vector")
            index = "picked index" if k < picks else "index"
            self.vectors[variable.code] = VectorParameter(element, index, "written" in role)
            pointer = f"{element}*" if "written" in role else f"const {element}*"
            parameters.append(f"{'Indices' if 'indices' in role else pointer} {variable.code}")
        return parameters

    def is_size(self, node: ast.expr) -> bool:
        match node:
            case ast.Call(ast.Name("len"), [vector], []):
                return self.vector(vector).index_type == "index"
        return False

    def loop(self, node: ast.For) -> None:
        match node:
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), [size], []), body, []):
                if self.is_size(size):
                    for part in ast.walk(node):
                        if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store):
                            self.carry(part.id)
                    index = self.fresh(name, "index")
                    return self.block(f"EACH({index.code}, size)", body, **{name: index})
        raise self.refusal(node, "the loop must be `for i in range(len(vector))`")

    def carry(self, name: str) -> None:
        """A variable from before the loop that is assigned in it would differ on each thread."""
        if name in self.scope:
            self.scope[name] = self.scope[name]._replace(type="accumulator")

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.AugAssign(ast.Name(name), ast.Add() | ast.Sub() as sign, term):
                if total := self.accumulator(name, "sum"):
                    code = self.typed(term, *REALS, "bool").code
                    return self.emit(f"{total} {ARITHMETIC[type(sign)]}= {code};")
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name("max"), [ast.Name(old), term], [])):
                kind = "bits" if self.value(term).type == "bits" else "maximum"
                if name == old and (most := self.accumulator(name, kind)):
                    code = self.typed(term, *REALS, "bits").code
                    return self.emit(f"{most} = larger<double>({most}, {code});")
        return super().statement(node)

    def accumulator(self, name: str, kind: str) -> str | None:
        """The variable, if it starts at zero and has been used in no other way than this."""
        code, type_ = self.scope.get(name, ("", ""))
        if type_ == "accumulator" and code in self.zeros:
            return code if self.accumulated.setdefault(code, kind) == kind else None
        return None

    def report(self, statements: list[ast.stmt]) -> None:
        kernel, totals = self.kernel, {}
        for node in statements:
            if not (isinstance(node, ast.Assign) and len(node.targets) == 1):
                raise self.refusal(node, "only the totals may be assigned after the loop")
            for target, value in self.unpacked(node.targets[0], node.value):
                match target:
                    case ast.Subscript(owner, ast.Constant(int(k))) if k < kernel.width:
                        self.typed(owner, "totals")
                        totals[k] = self.total(value, "sum" if k < kernel.sums else "maximum")
                    case _:
                        raise self.refusal(target, "it is not one of the kernel's totals")
        if len(totals) < kernel.width:
            raise self.refusal(self.statements[-1], f"all {kernel.width} totals must be assigned")
        if totals:
            shares = ", ".join(totals[k] for k in sorted(totals))
            self.emit(f"report<{kernel.sums}>(totals, {shares});")

    def total(self, node: ast.expr, kind: str) -> str:
        """A thread's share of a total."""
        if kind == "sum" and self.is_size(node):
            return "(blockIdx.x == 0 && threadIdx.x == 0 ? (double)size : 0.0)"
        match node:
            case ast.Call(function, [bits], []) if self.constant(function) is from_bits:
                code, due = self.value(bits).code, "bits" if kind == "maximum" else None
            case _:
                code, due = self.value(node).code, kind
        if (code == "0.0" or code in self.zeros) and self.accumulated.get(code, due) == due:
            return code
        raise self.refusal(node, f"this total must be a {kind} from the loop")
