"""CUDA from Python's statements and expressions on scalars.

Every expression gets the type that Numba gives it, so both devices round at the same places.
Whatever could mean something else in CUDA is refused with its file and line.
"""

import ast
import builtins
import inspect
import itertools
import math
import struct
import textwrap
from collections import ChainMap
from collections.abc import Iterable
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from dpdlp.device.kernels.scalar import size_bits

REALS = ("float", "double")
# The bits of a size are held as that size, since a GPU has no need of the trick.
_C_TYPES = {"float": "float", "double": "double", "bool": "bool", "bits": "double"}
_C_TYPES |= {"index": "Count", "picked index": "Count"}
ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_LOGIC = {ast.BitAnd: "&&", ast.BitOr: "||", ast.And: "&&", ast.Or: "||"}
_ORDER = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_MATH: dict[Any, str] = {abs: "fabs", math.sqrt: "sqrt", math.log: "log", math.exp: "exp"}
_MATH |= {math.log1p: "log1p", math.expm1: "expm1", math.log2: "log2", math.log10: "log10"}
_MATH |= {np.rint: "rint"}


class TranslationError(Exception):
    """A kernel has Python for which no CUDA of the same meaning is known."""


class Value(NamedTuple):
    code: str
    type: str  # one of `_C_TYPES`, or "vector", "cast", "totals" or "accumulator"


class VectorParameter(NamedTuple):
    element: str
    index_type: str
    is_written: bool


class Body:
    """The translation of a function of scalars, for one set of argument types."""

    def __init__(self, function: Any, helpers: dict[Any, tuple[Value, str]]) -> None:
        lines, self._first_line = inspect.getsourcelines(function)
        module: Any = ast.parse(textwrap.dedent("".join(lines)))
        tree = module.body[0]
        self.statements = tree.body[ast.get_docstring(tree) is not None :]
        self.parameters = [parameter.arg for parameter in tree.args.args]
        self.function, self.helpers = function, helpers
        self.scope: ChainMap[str, Value] = ChainMap()
        self.vectors: dict[str, VectorParameter] = {}
        self.zeros: set[str] = set()  # the variables that were set to a literal 0
        self.lines: list[str] = []
        self._numbers = itertools.count()

    def refusal(self, node: Any, reason: str = "this construct is not known") -> TranslationError:
        place = f"{self.function.__code__.co_filename}, line {self._first_line + node.lineno - 1}"
        text = ast.unparse(node).partition("\n")[0]
        return TranslationError(f"{place}: cannot translate `{text}` to CUDA: {reason}")

    def emit(self, line: str) -> None:
        self.lines.append(f"{'    ' * len(self.scope.maps)}{line}\n")

    def fresh(self, name: str, kind: str) -> Value:
        """A variable whose name no other has, and C++ does not reserve."""
        return Value(f"{name if name.isascii() else 'v'}_{next(self._numbers)}", kind)

    def declare(self, name: str, value: Value) -> Value:
        if value.type == "cast":
            return value
        variable = self.fresh(name, value.type)
        self.emit(f"{_C_TYPES[value.type]} {variable.code} = {value.code};")
        if value.code == "0.0" or value.code in self.zeros:
            self.zeros.add(variable.code)
        return variable

    def block(self, opening: str, statements: list[ast.stmt], **names: Value) -> None:
        """Variables first assigned in a block end with it."""
        self.emit(f"{opening} {{")
        self.scope = self.scope.new_child(names)
        for statement in statements:
            self.statement(statement)
        self.scope = self.scope.parents
        self.emit("}")

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign(targets, value):
                pairs = [pair for target in targets for pair in self.unpacked(target, value)]
                values = [self.typed(part, *_C_TYPES, "cast") for _, part in pairs]
                if len(values) > 1:  # all are read before any is written
                    values = [self.declare("part", part) for part in values]
                for (target, _), part in zip(pairs, values, strict=True):
                    self.assign(target, part)
            case ast.AugAssign(target, operator, value):
                whole = ast.copy_location(ast.BinOp(target, operator, value), node)
                self.assign(target, self.value(whole))
            case ast.If(test, body, otherwise):
                self.block(f"if ({self.typed(test, 'bool').code})", body)
                if otherwise:
                    self.block("else", otherwise)
            case ast.Continue():
                self.emit("continue;")
            case _:
                raise self.refusal(node)

    def unpacked(self, target: ast.expr, value: ast.expr) -> list[tuple[ast.expr, ast.expr]]:
        """Each single target of an assignment, with its expression."""
        match target, value:
            case ast.Tuple(targets), ast.Tuple(values) if len(targets) == len(values):
                return list(zip(targets, values, strict=True))
            case ast.Tuple(), ast.IfExp(test, first, second):
                sides = zip(self.unpacked(target, first), self.unpacked(target, second))  # noqa: B905
                return [
                    (name, ast.copy_location(ast.IfExp(test, one, other), value))
                    for (name, one), (_, other) in sides
                ]
        return [(target, value)]

    def assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Subscript(vector) if value.type in (*REALS, "bool"):
                if not self.vector(vector).is_written:
                    raise self.refusal(target, "this vector is annotated as only read")
                self.emit(f"{self.value(target).code} = {value.code};")
            case ast.Name(name) if name in self.scope.maps[0] or name not in self.scope:
                self.scope[name] = self.declare(name, value)
            case ast.Name(name) if value.type in (*REALS, "bool"):
                self.emit(f"{self.typed(target, value.type).code} = {value.code};")
                self.zeros.discard(self.scope[name].code)
            case _:
                raise self.refusal(target, f"a value of type {value.type} cannot be assigned here")

    def typed(self, node: ast.expr, *kinds: str) -> Value:
        value = self.value(node)
        if value.type == "accumulator":
            rule = "starts at 0, and is only used as `total += …` or `most = max(most, …)`"
            raise self.refusal(node, f"what passes from one element to the next {rule}")
        if value.type not in kinds:
            raise self.refusal(node, f"its type is {value.type}, not {' or '.join(kinds)}")
        return value

    def vector(self, node: ast.expr) -> VectorParameter:
        return self.vectors[self.typed(node, "vector").code]

    def reals(self, *nodes: ast.expr) -> tuple[list[str], str]:
        """The code of some numbers, and the widest of their types."""
        values = [self.typed(node, *REALS) for node in nodes]
        widest = "double" if any(value.type == "double" for value in values) else "float"
        return [value.code for value in values], widest

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Name(name) if name in self.scope:
                return self.scope[name]
            case ast.Attribute(ast.Attribute(vector, "dtype"), "type"):
                return Value(self.vector(vector).element, "cast")
            case ast.Constant() | ast.Name() | ast.Attribute():
                return self.literal(node)
            case ast.Subscript(vector, index):
                element, kind, _ = self.vector(vector)
                return Value(f"{self.value(vector).code}[{self.typed(index, kind).code}]", element)
            case ast.UnaryOp(ast.USub(), operand):
                (code,), kind = self.reals(operand)
                return Value(f"(-{code})", kind)
            case ast.UnaryOp(ast.Not(), operand):
                return Value(f"(!{self.typed(operand, 'bool').code})", "bool")
            case ast.BinOp(base, ast.Pow(), ast.Constant(int(2))):
                (code,), kind = self.reals(base)
                return Value(f"({code} * {code})", kind)
            case ast.BinOp(left, operator, right) if type(operator) in ARITHMETIC:
                codes, kind = self.reals(left, right)
                return Value(f"({f' {ARITHMETIC[type(operator)]} '.join(codes)})", kind)
            case ast.BinOp(left, operator, right) if type(operator) in _LOGIC:
                return self.logic(operator, [left, right])
            case ast.BoolOp(connective, operands):
                return self.logic(connective, operands)
            case ast.Compare(left, signs, others) if all(type(sign) in _ORDER for sign in signs):
                codes, _ = self.reals(left, *others)
                links = [
                    f"{codes[k]} {_ORDER[type(s)]} {codes[k + 1]}" for k, s in enumerate(signs)
                ]
                return Value(f"({' && '.join(links)})", "bool")
            case ast.IfExp(test, first, second):
                if self.value(first).type == "bool":
                    kind = "bool"
                    codes = [self.typed(side, kind).code for side in (first, second)]
                else:
                    codes, kind = self.reals(first, second)
                return Value(f"({self.typed(test, 'bool').code} ? {' : '.join(codes)})", kind)
            case ast.Call(_, _, []):
                return self.call(node)
        raise self.refusal(node)

    def logic(self, operator: Any, operands: list[ast.expr]) -> Value:
        codes = (self.typed(operand, "bool").code for operand in operands)
        return Value(f"({f' {_LOGIC[type(operator)]} '.join(codes)})", "bool")

    def literal(self, node: ast.expr) -> Value:
        """An integer is written as a double, since in Numba it widens a float32 as that does."""
        number = self.constant(node)
        if isinstance(number, bool):
            return Value(str(number).lower(), "bool")
        if not (isinstance(number, float) or (isinstance(number, int) and abs(number) < 2**53)):
            raise self.refusal(node, "it is not a number that a double holds")
        if math.isfinite(number):
            return Value(repr(float(number)) if number >= 0 else f"({float(number)})", "double")
        (bits,) = struct.unpack("q", struct.pack("d", number))
        return Value(f"__longlong_as_double({bits}LL)", "double")

    def constant(self, node: ast.expr) -> Any:
        """The object that a literal, a global or a module's attribute stands for."""
        code = self.function.__code__
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name) if name in (*code.co_varnames, *code.co_freevars):
                raise self.refusal(node, "it is neither global nor assigned before this branch")
            case ast.Name(name) if name in self.function.__globals__ or hasattr(builtins, name):
                return self.function.__globals__.get(name, getattr(builtins, name, None))
            case ast.Attribute(owner, name):
                if isinstance(module := self.constant(owner), ModuleType) and hasattr(module, name):
                    return getattr(module, name)
        raise self.refusal(node)

    def call(self, node: ast.Call) -> Value:
        match node:
            case ast.Call(ast.Attribute(_, "type") as cast, [number]):
                pass
            case ast.Call(ast.Name(name) as cast, [number]) if name in self.scope:
                pass
            case _:
                return self.function_call(node, self.constant(node.func))
        kind = self.typed(cast, "cast").code
        if kind not in REALS:
            raise self.refusal(node)
        return Value(f"(({kind}){self.typed(number, *REALS).code})", kind)

    def function_call(self, node: ast.Call, function: Any) -> Value:
        if function in (min, max) and len(node.args) > 1:
            (code, *others), kind = self.reals(*node.args)
            for other in others:
                code = f"{'smaller' if function is min else 'larger'}<{kind}>({code}, {other})"
            return Value(code, kind)
        if function in _MATH and len(node.args) == 1:
            (code,), kind = self.reals(*node.args)
            return Value(f"{_MATH[function]}({code})", kind)
        if function is size_bits and len(node.args) == 1:
            return Value(f"larger<double>(0.0, fabs({self.reals(*node.args)[0][0]}))", "bits")
        if not isinstance(function, FunctionType):
            raise self.refusal(node, "this function is not known")
        if len(node.args) != function.__code__.co_argcount:
            raise self.refusal(node, "every argument must be given")
        arguments = [self.typed(argument, *REALS, "bool") for argument in node.args]
        key: Any = function, *(argument.type for argument in arguments)
        if key not in self.helpers:
            self.helpers[key] = Body(function, self.helpers).helper(key[1:])
        (name, kind), _ = self.helpers[key]
        return Value(f"{name}({', '.join(argument.code for argument in arguments)})", kind)

    def helper(self, kinds: Iterable[str]) -> tuple[Value, str]:
        """The function's name and the type that it returns, and its definition."""
        for name, kind in zip(self.parameters, kinds, strict=True):
            self.scope[name] = self.fresh(name, kind)
        parameters = ", ".join(f"{kind} {code}" for code, kind in self.scope.values())
        *statements, last = self.statements
        for statement in statements:
            self.statement(statement)
        if not (isinstance(last, ast.Return) and last.value):
            raise self.refusal(last, "a function must end with its only `return`")
        code, kind = self.typed(last.value, *REALS, "bool")
        self.emit(f"return {code};")
        name = f"call{len(self.helpers)}_{self.function.__name__}"
        text = f"__device__ inline {kind} {name}({parameters}) {{\n{''.join(self.lines)}}}\n"
        return Value(name, kind), text
