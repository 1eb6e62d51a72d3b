"""Compile the interpreter's instructions to machine code for this processor, once in each process.

llvmlite does the compiling, and ctypes calls the result. This module also finds the addresses of the special functions
in the C library and in SciPy, which programs call directly.
"""

import ctypes
import functools
import os
import platform
import re
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from jaxlife.numerics.interpreter.instructions import Instruction, all_instructions

WIDEST = 8  # the most numbers in a vector of any supported processor; memory is laid out for this

# Arithmetic on subnormal floats takes an x86 processor a hundred times as long. XLA treats them as 0, and so does the
# interpreter, by setting these bits of the MXCSR control register while a program runs.
_TREAT_TINY_AS_ZERO = 0x8040
_ENTRY = """
define void @run(ptr %code, ptr %memory) {{
{before}
%first = load ptr, ptr %code
call void %first(ptr %code, ptr %memory)
{after}
ret void
}}"""
_X86_CONTROL = {
    "before": f"""
%saved = alloca i32
%changed = alloca i32
call void @llvm.x86.sse.stmxcsr(ptr %saved)
%old = load i32, ptr %saved
%new = or i32 %old, {_TREAT_TINY_AS_ZERO}
store i32 %new, ptr %changed
call void @llvm.x86.sse.ldmxcsr(ptr %changed)""",
    "after": "call void @llvm.x86.sse.ldmxcsr(ptr %saved)",
}


class Compiled(NamedTuple):
    """The machine code of some instructions. The addresses are valid only while this object is alive."""

    addresses: dict[str, int]  # of each instruction, by name
    engine: Any  # LLVM's execution engine, which owns the machine code


class Machine(NamedTuple):
    """The compiled interpreter: its fixed instructions, and the function that runs a list of them."""

    # Takes the addresses of a program and of its memory, and releases the GIL while it runs.
    run: Callable[[int, int], None]
    width: int  # numbers in a vector
    instructions: Compiled


@functools.cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.check_jit_execution()  # which raises an OSError where a process may not make machine code
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@functools.cache
def _processor() -> dict[str, str]:
    return {"cpu": _llvm().get_host_cpu_name(), "features": _llvm().get_host_cpu_features().flatten()}


def compiled(instructions: Mapping[str, Instruction], entry: str = "") -> Compiled:
    """Compile the named instructions for this processor. `entry` is further LLVM text to compile with them."""
    llvm = _llvm()
    parts = sorted(set().union(*(code.declarations for code in instructions.values())))
    for name, code in instructions.items():
        attributes = f'nounwind "min-legal-vector-width"="{64 * code.width}"'
        parts += [f"define void @jaxlife.{name}(ptr %code, ptr %memory) {attributes} {{", *code.lines, "}"]
    target = llvm.Target.from_default_triple().create_target_machine(**_processor(), opt=1, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("\n".join([*parts, entry])), target)
    engine.finalize_object()
    return Compiled({name: engine.get_function_address(f"jaxlife.{name}") for name in instructions}, engine)


def _new_machine() -> Machine:
    width = WIDEST if "+avx512f" in _processor()["features"].split(",") else WIDEST // 2
    entry = _ENTRY.format(before="", after="")
    if platform.machine().lower() in ("x86_64", "amd64"):
        declared = (f"declare void @llvm.x86.sse.{name}(ptr)" for name in ("stmxcsr", "ldmxcsr"))
        entry = "\n".join([*declared, _ENTRY.format(**_X86_CONTROL)])
    instructions = compiled(all_instructions(width), entry)
    run = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(
        instructions.engine.get_function_address("run")
    )
    return Machine(run, width, instructions)


@functools.cache
def machine() -> Future[Machine]:
    """Return a future for this process's `Machine`.

    The first call starts the compiling in another thread, so that a formula can be traced meanwhile.
    """
    pool = ThreadPoolExecutor(1)
    future = pool.submit(_new_machine)
    pool.shutdown(wait=False)
    if hasattr(os, "register_at_fork"):  # a forked child has no such thread, and would wait for it for ever
        os.register_at_fork(before=future.exception)
    return future


@functools.cache
def c_function(name: str) -> int:
    """Return the address of a function of the C library, such as "erfc"."""
    library = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
    return ctypes.cast(getattr(library, name), ctypes.c_void_p).value or 0


@functools.cache
def scipy_function(name: str, count: int) -> int | None:
    """Return the address of a function in `scipy.special.cython_special`, in its version for `count` doubles.

    Return None if SciPy has no such version.
    """
    from scipy.special import cython_special

    signature = f"double ({'double, ' * count}int __pyx_skip_dispatch)".encode()  # the flag is not used
    is_valid = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_char_p)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    for exported, capsule in cython_special.__pyx_capi__.items():
        is_named = re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{name}", exported)
        if is_named and is_valid(("PyCapsule_IsValid", ctypes.pythonapi))(capsule, signature):
            return pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return None
