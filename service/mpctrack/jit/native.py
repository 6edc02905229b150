"""Compiles straight-line programs, such as a plant's equations, to machine code.

The LLVM that comes with Numba does it, so the user needs no compiler. A program works on a table
of *registers*, each a vector of `LANES` numbers, and so on that many points at once.
"""

import struct
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba.core import types
from numba.extending import intrinsic

from mpctrack.jit.simd import LANES

_LONGEST_OPTIMISED = 6000  # instructions; the optimiser's time grows faster than their number
_BLOCK = 100  # instructions in a basic block, for the same reason

_V, _TEST = f"<{LANES} x double>", f"<{LANES} x i1>"
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_OF_ONE = "exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf"
_IN_LIBM = dict.fromkeys(_OF_ONE.split(), 1) | dict.fromkeys(("pow", "atan2", "hypot"), 2)


class Instruction(NamedTuple):
    """`operands` are earlier instructions. Besides the functions of C and its arithmetic, there are
    "constant", "load" and "store", with a `value` or a register, and "finite", which makes zero of
    whatever is not."""

    operation: str
    operands: tuple[int, ...] = ()
    value: float = 0


class Address(int):
    """Of a compiled program, which stays in memory as long as this does."""

    engine: Any


def compiled(programs: Mapping[str, Sequence[Instruction]]) -> bytes:
    """An object file for this processor, with a function for each name."""
    called = {each.operation for program in programs.values() for each in program} & set(_IN_LIBM)
    text = [f"declare {_V} @llvm.{name}.v{LANES}f64({_V})" for name in ("sqrt", "fabs")]
    text += [_lane_by_lane(name) for name in sorted(called)]
    for name, program in programs.items():
        text.append(f"define void @{name}(ptr %registers, i64 %count) nounwind {{")
        for i, instruction in enumerate(program):
            if i and not i % _BLOCK:
                text += [f"br label %block{i}", f"block{i}:"]
            text += _lines(f"%r{i}", instruction)
        text.append("ret void }")
    is_short = max(map(len, programs.values())) <= _LONGEST_OPTIMISED
    module = binding.parse_assembly("\n".join(text), binding.create_context())
    return bytes(_machine(2 * is_short).emit_object(module))


def address(code: bytes, name: str) -> Address:
    engine = _loaded(code)
    found = Address(engine.get_function_address(name))
    found.engine = engine
    return found


@intrinsic  # type: ignore[untyped-decorator]
def call(_: Any, program: Any, registers: Any, count: Any) -> Any:
    """Run the program at this address. Only the first `count` lanes need come out right."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        data = context.make_array(registers)(context, builder, arguments[1]).data
        kind = ir.FunctionType(ir.VoidType(), [data.type, arguments[2].type])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [data, arguments[2]])

    return types.void(types.int64, registers, types.int64), emit


@lru_cache(maxsize=32)
def _loaded(code: bytes) -> Any:
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine(0))
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _machine(optimisation: int) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    return target.create_target_machine(*processor, opt=optimisation, jit=True)


def _lines(out: str, instruction: Instruction) -> Iterator[str]:
    """LLVM's assembly. A NaN is never lost, since it shows that a value has left a domain."""
    operation, operands, value = instruction
    a, b = (f"%r{operands[i]}" if operands else "" for i in (0, -1))
    if operation == "constant":
        yield f"{out} = bitcast {_constant(value)} to {_V}"
    elif operation in ("load", "store"):
        yield f"{out}p = getelementptr {_V}, ptr %registers, i64 {value}"
        access = f"store {_V} {a}" if operands else f"{out} = load {_V}"
        yield f"{access}, ptr {out}p, align 8"
    elif operation in _ARITHMETIC:
        yield f"{out} = {_ARITHMETIC[operation]} contract {_V} {a}, {b}"
    elif operation == "neg":
        yield f"{out} = fneg {_V} {a}"
    elif operation in ("sqrt", "fabs"):
        yield f"{out} = call {_V} @llvm.{operation}.v{LANES}f64({_V} {a})"
    elif operation in _IN_LIBM:
        yield f"{out} = call {_V} @each_{operation}({_V} {a}, {_V} {b}, i64 %count)"
    elif operation == "finite":
        yield f"{out}z = fsub {_V} {a}, {a}"
        yield from _choice(out, f"oeq {_V} {out}z, zeroinitializer", f"{_V} {a}", _constant(0))
    elif operation == "sign":
        yield from _choice(f"{out}n", f"olt {_V} {a}, zeroinitializer", _constant(-1), f"{_V} {a}")
        yield from _choice(out, f"ogt {_V} {a}, zeroinitializer", _constant(1), f"{_V} {out}n")
    else:
        less, other = {"fmin": (a, b), "fmax": (b, a), "le": ("", "")}[operation]
        options = (f"{_V} {less}", f"{_V} {other}") if less else (_constant(1), _constant(0))
        yield from _choice(f"{out}n", f"ole {_V} {a}, {b}", *options)
        yield from _choice(out, f"ord {_V} {a}, {b}", f"{_V} {out}n", _constant(float("nan")))


def _choice(out: str, test: str, if_true: str, if_false: str) -> list[str]:
    return [f"{out}t = fcmp {test}", f"{out} = select {_TEST} {out}t, {if_true}, {if_false}"]


def _constant(value: float) -> str:
    return f"{_V} splat (double 0x{struct.pack('>d', value).hex()})"


def _lane_by_lane(name: str) -> str:
    """A function of the C library, for the first lanes of one or two vectors."""
    arguments = ", ".join(("double %x", "double %y")[: _IN_LIBM[name]])
    return f"""
        declare double @{name}({arguments}) nounwind
        define internal {_V} @each_{name}({_V} %a, {_V} %b, i64 %count) nounwind {{
        start:
            %first = alloca {_V}
            %second = alloca {_V}
            store {_V} %a, ptr %first
            store {_V} %b, ptr %second
            br label %lane
        lane:
            %i = phi i64 [0, %start], [%next, %lane]
            %p = getelementptr double, ptr %first, i64 %i
            %q = getelementptr double, ptr %second, i64 %i
            %x = load double, ptr %p
            %y = load double, ptr %q
            %value = call double @{name}({arguments})
            store double %value, ptr %p
            %next = add i64 %i, 1
            %more = icmp slt i64 %next, %count
            br i1 %more, label %lane, label %end
        end:
            %result = load {_V}, ptr %first
            ret {_V} %result
        }}"""
