"""The processor and system that code is compiled for."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cache
from typing import Any

# Doubles cannot be passed without these, and LLVM ends the process if it is asked to.
_ESSENTIAL = {"64bit", "64bit-mode", "sse", "sse2", "fp-armv8", "neon"}


@dataclass(frozen=True)
class Processor:
    """LLVM's names for a system, a processor and its features."""

    triple: str
    name: str
    features: str = ""

    def machine(self) -> Any:
        """A new target machine, since an engine takes over the one that it is given."""
        import llvmlite.binding as llvm

        target = llvm.Target.from_triple(self.triple)
        # In the large model, code can reach the C library wherever each is loaded.
        return target.create_target_machine(
            self.name, self.features, opt=2, codemodel="large", jit=True
        )

    @property
    def attributes(self) -> str:
        """Those of every function."""
        # A large frame must touch its pages in order. Windows has `__chkstk` for that, and there
        # LLVM would take "inline-asm" for the name of another such function.
        probes = "" if "windows" in self.triple else ' "probe-stack"="inline-asm"'
        return f'noinline nounwind "prefer-vector-width"="512"{probes}'


@cache
def host() -> Processor:
    """This processor, less the features in COADJOINT_DISABLE_FEATURES, such as "avx512f,fma".

    LLVM also turns off every feature that needs one of those.
    """
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Some platforms do not say.
        features = ""
    setting = os.environ.get("COADJOINT_DISABLE_FEATURES", "")
    disabled = [name.lstrip("-") for name in setting.lower().replace(",", " ").split()]
    if essential := _ESSENTIAL.intersection(disabled):
        raise ValueError(
            f"COADJOINT_DISABLE_FEATURES cannot turn off {min(essential)}, which all native code "
            "needs. driver='numpy' runs without native code."
        )
    features = ",".join([features, *(f"-{name}" for name in disabled)]).strip(",")
    # LLVM's engine cannot load Windows's own object format.
    triple = llvm.get_default_triple() + ("-elf" if os.name == "nt" else "")
    return Processor(triple, llvm.get_host_cpu_name(), features)
