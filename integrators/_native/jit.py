"""From LLVM IR to functions that Python can call."""

from __future__ import annotations

import ctypes
import os
import threading
import weakref
from functools import cache, lru_cache
from typing import Any

from .ir import Module

_LOCK = threading.Lock()  # LLVM's global state is not safe to share between threads.


@cache
def processor() -> tuple[str, str]:
    """The name and features of the processor to compile for.

    COADJOINT_DISABLE_FEATURES, such as "avx512f,fma", turns features off.
    """
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Some platforms do not say.
        features = ""
    disabled = os.environ.get("COADJOINT_DISABLE_FEATURES", "").replace(",", " ").split()
    features = ",".join([features, *(f"-{name}" for name in disabled)]).strip(",")
    return llvm.get_host_cpu_name(), features


def register_lanes() -> int:
    """How many doubles fit in one SIMD register."""
    features = set(processor()[1].split(","))
    for feature, lanes in (("avx512f", 8), ("avx", 4)):
        if f"+{feature}" in features and not {f"-{feature}", "-avx"} & features:
            return lanes
    return 2


class Compiled:
    """Machine code. It lives as long as this object does."""

    def __init__(self, text: str) -> None:
        import llvmlite.binding as llvm

        with _LOCK:
            name, features = processor()
            target = llvm.Target.from_default_triple()
            machine = target.create_target_machine(name, features, opt=2, jit=True)
            context = llvm.create_context()
            parsed = llvm.parse_assembly(text, context)
            parsed.triple, parsed.data_layout = machine.triple, str(machine.target_data)
            parsed.verify()
            # The tape is already simplified, so LLVM need only put variables in registers.
            passes = llvm.create_new_module_pass_manager()
            passes.add_sroa_pass()
            passes.add_aggressive_dce_pass()
            passes.add_simplify_cfg_pass()
            passes.run(
                parsed, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options())
            )
            self._engine = llvm.create_mcjit_compiler(parsed, machine)
            self._engine.finalize_object()
        # The garbage collector frees a cycle in any order, and freeing the context first crashes.
        weakref.finalize(self, _release, self._engine, context).atexit = False

    def function(self, name: str, result: Any, *arguments: Any) -> Any:
        """A ctypes function, which releases the GIL while it runs."""
        function = ctypes.CFUNCTYPE(result, *arguments)(self._engine.get_function_address(name))
        function.owner = self  # type: ignore[attr-defined]
        return function


_recent = lru_cache(maxsize=64)(Compiled)


def compiled(module: Module) -> Compiled:
    """A module's machine code. A system that is built again, as in a loop, finds its own."""
    return _recent(str(module))


def _release(engine: Any, context: Any) -> None:
    engine.close()
    context.close()
