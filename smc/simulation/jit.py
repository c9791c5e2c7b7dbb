"""From an LLVM module to machine code for the CPU at hand."""

from __future__ import annotations

import ctypes
import functools
import weakref
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

# Past this many instructions, optimising takes seconds and gains less than a factor of two.
MAX_OPTIMISED = 5000


@functools.cache
def _host() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform.
        features = ""
    return llvm.get_host_cpu_name(), features


def native_lanes() -> int:
    """Paths to run at once: a vector register of 32-bit integers, or two if they are narrow.

    LLVM splits a vector that is wider than the CPU's, so any number is correct anywhere.
    """
    return 16 if "+avx512f" in _host()[1].split(",") else 8


def new_module() -> Any:
    module = ir.Module()
    module.triple = llvm.get_process_triple()
    return module


def instruction_count(module: Any) -> int:
    return sum(
        len(block.instructions) for function in module.functions for block in function.blocks
    )


def _release(engine: Any, context: Any) -> None:
    """The engine must go before its context, an order that garbage collection does not keep."""
    engine.close()
    context.close()


class MachineCode:
    """A compiled module. Its addresses are valid while this object lives."""

    def __init__(self, module: Any, optimise: bool = True) -> None:
        level = 2 if optimise and instruction_count(module) <= MAX_OPTIMISED else 0
        cpu, features = _host()
        target = llvm.Target.from_triple(module.triple)
        machine = target.create_target_machine(cpu=cpu, features=features, opt=level, jit=True)
        # A context of its own lets LLVM free everything with the module.
        context = llvm.create_context()
        parsed = llvm.parse_assembly(str(module), context=context)
        parsed.verify()
        # Expressions arrive folded and shared, so only the locals need optimising.
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.run(parsed, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        self._engine = llvm.create_mcjit_compiler(parsed, machine)
        self._engine.finalize_object()
        weakref.finalize(self, _release, self._engine, context).atexit = False

    def address(self, name: str) -> int:
        return int(self._engine.get_function_address(name))

    def function(self, name: str, arity: int) -> Callable[..., int]:
        """A Python callable that releases the GIL while it runs."""
        signature = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * arity)
        return signature(self.address(name))
