"""A small notation for writing LLVM's code in Python.

A function in this notation runs once, at compilation. Operations on a `Value` write instructions, and `loop` and `when`
write branches. All else is plain Python, so an `if` chooses what is compiled, and a `for` over a list unrolls.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partialmethod, wraps
from typing import Any

from llvmlite import ir

INTEGER, INT32, BYTE, REAL = ir.IntType(64), ir.IntType(32), ir.IntType(8), ir.DoubleType()

_builder: ContextVar[Any] = ContextVar("builder")
builder = _builder.get


class Value:
    """An integer, a truth value, a real number, a vector of those, or a pointer."""

    def __init__(self, raw: Any) -> None:
        self.raw = raw

    def _apply(self, on_integers: str, on_reals: str, other: "Operand") -> "Value":
        left, right = self.raw, raw(other)
        if isinstance(left.type, ir.PointerType):
            return Value(builder().gep(left, [right]))
        if isinstance(left.type, ir.IntType):
            return Value(getattr(builder(), on_integers)(left, right))
        return Value(getattr(builder(), on_reals)(left, right, flags=("contract",)))

    def _compare(self, relation: str, other: "Operand") -> "Value":
        return Value(builder().icmp_signed(relation, self.raw, raw(other)))

    __add__: Any = partialmethod(_apply, "add", "fadd")
    __sub__: Any = partialmethod(_apply, "sub", "fsub")
    __mul__: Any = partialmethod(_apply, "mul", "fmul")
    __truediv__: Any = partialmethod(_apply, "", "fdiv")
    __and__: Any = partialmethod(_apply, "and_", "")
    __or__: Any = partialmethod(_apply, "or_", "")
    __xor__: Any = partialmethod(_apply, "xor", "")
    __lt__: Any = partialmethod(_compare, "<")
    __gt__: Any = partialmethod(_compare, ">")
    __eq__: Any = partialmethod(_compare, "==")

    def __invert__(self) -> "Value":
        return Value(builder().not_(self.raw))

    def __bool__(self) -> bool:
        raise TypeError("a Value is not known until the code runs: use `when`")

    def __getitem__(self, index: "Operand") -> "Value":
        item = builder().load((self + index).raw)
        return Value(builder().sext(item, INTEGER) if item.type in (BYTE, INT32) else item)

    def __setitem__(self, index: "Operand", item: "Operand") -> None:
        builder().store(raw(item), (self + index).raw)


Operand = Value | int | float
Count = Value | int


def raw(operand: Operand) -> Any:
    if isinstance(operand, Value):
        return operand.raw
    return ir.Constant({bool: ir.IntType(1), int: INTEGER, float: REAL}[type(operand)], operand)


def choose(condition: Value, if_true: Operand, if_false: Operand) -> Value:
    return Value(builder().select(condition.raw, raw(if_true), raw(if_false)))


def minimum(first: Value, second: Count) -> Value:
    return choose(first < second, first, second)


def as_real(number: Value) -> Value:
    return Value(builder().sitofp(number.raw, REAL))


def is_set(number: Value) -> Value:
    """Whether an integer or a pointer is other than zero."""
    return Value(builder().icmp_unsigned("!=", number.raw, ir.Constant(number.raw.type, None)))


def on_stack(item: Any, count: int = 1) -> Value:
    """Room for `count` of a type. The compiler moves it into registers if all places in it are constants."""
    here = builder().block
    builder().position_at_start(builder().function.entry_basic_block)
    room = builder().alloca(ir.ArrayType(item, count))
    builder().position_at_end(here)
    return Value(builder().bitcast(room, item.as_pointer()))


class Variable:
    """A value that changes within loops and branches."""

    def __init__(self, first: Operand) -> None:
        self._place = on_stack(raw(first).type).raw
        self.value = first

    @property
    def value(self) -> Value:
        return Value(builder().load(self._place))

    @value.setter
    def value(self, value: Operand) -> None:
        builder().store(raw(value), self._place)


@contextmanager
def when(condition: Value) -> Iterator[None]:
    with builder().if_then(condition.raw):
        yield


def either(condition: Value) -> Iterator[bool]:
    """Write the body of a `for` twice: for where the condition holds, and for where it does not."""
    with builder().if_else(condition.raw) as branches:
        for holds, branch in zip((True, False), branches, strict=True):
            with branch:
                yield holds


def _advance(index: Variable, stop: Count, step: Count) -> Iterator[Value]:
    test, body, end = (builder().append_basic_block() for _ in range(3))
    builder().branch(test)
    builder().position_at_end(test)
    current = index.value
    builder().cbranch((current < stop).raw, body, end)
    builder().position_at_end(body)
    yield current
    index.value = current + step
    builder().branch(test)
    builder().position_at_end(end)


def loop(start: Count, stop: Count, step: Count = 1) -> Iterator[Value]:
    """As `range`, but the body of the `for` is written once, as a loop."""
    return _advance(Variable(start), stop, step)


def runs(length: Count, sizes: Sequence[int]) -> Iterator[tuple[Count, int]]:
    """Cover a length with runs of the descending `sizes`, and give each one's start and size.

    The body of the `for` is written once for each size, or once for each run if the length is a constant.
    """
    if isinstance(length, int):
        done = 0
        for size in sizes:
            while done + size <= length:
                yield done, size
                done += size
        return
    index = Variable(0)
    for size in sizes:
        for start in _advance(index, length - (size - 1), size):
            yield start, size


def call(function: Value | str, *arguments: Operand) -> None:
    """Call a function without a result, by its address or its name."""
    values, module = [raw(argument) for argument in arguments], builder().module
    signature = ir.FunctionType(ir.VoidType(), [value.type for value in values])
    if isinstance(function, Value):
        builder().call(builder().inttoptr(function.raw, signature.as_pointer()), values)
    else:
        builder().call(module.globals.get(function) or ir.Function(module, signature, function), values)


@contextmanager
def writing_with(new: Any) -> Iterator[None]:
    token = _builder.set(new)
    try:
        yield
    finally:
        _builder.reset(token)


def subroutine(write: Callable[..., None]) -> Callable[..., None]:
    """Write a function once and call it, instead of writing it again at each use. It may call itself."""

    @wraps(write)
    def write_call(*arguments: Operand) -> None:
        module, name = builder().module, f"{write.__module__}.{write.__name__}"
        if name not in module.globals:
            function = ir.Function(module, ir.FunctionType(ir.VoidType(), [raw(a).type for a in arguments]), name)
            function.linkage = "internal"
            # What should be unrolled already is. More of it would only lengthen the compilation.
            for attribute in ("noinline", "nounwind", "optsize"):
                function.attributes.add(attribute)
            with writing_with(ir.IRBuilder(function.append_basic_block())):
                write(*map(Value, function.args))
                builder().ret_void()
        call(name, *arguments)

    return write_call
