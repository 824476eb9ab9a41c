"""Code for other machines needs nothing that they lack."""

import ctypes
import platform
import re
import sys
from contextlib import suppress
from dataclasses import replace
from functools import cache

import llvmlite.binding as llvm
import numpy as np
import pytest
from numpy.testing import assert_allclose

from coadjoint_compiler.native import banded, jit
from coadjoint_compiler.native.ir import DOUBLE, INT, POINTER, Function, Memory, Module
from coadjoint_compiler.native.object_file import undefined_symbols
from coadjoint_compiler.native.operations import CALLS, apply
from coadjoint_compiler.native.processor import Processor, host
from integrators import solve
from poisson import Canonical, System

# Of C99, what the Universal CRT, libSystem, glibc and musl all export as functions.
C_LIBRARY = {
    "acos", "acosh", "asin", "asinh", "atan", "atan2", "atanh", "ceil", "cos", "cosh", "erf", "exp",
    "expm1", "floor", "fma", "fmod", "hypot", "log", "log1p", "memcpy", "memmove", "memset", "pow",
    "remainder", "sin", "sinh", "tan", "tanh",
}  # fmt: skip
# LLVM's engine loads ELF on Windows, where ntdll.dll exports the stack probe.
WINDOWS = Processor("x86_64-pc-windows-msvc-elf", "skylake-avx512")
MACOS = Processor("arm64-apple-darwin23.0.0", "apple-m1")
OLD_X86 = Processor("x86_64-unknown-linux-gnu", "x86-64")  # SSE2, with no FMA and no rounding.
MACHINES = {
    "Windows x64": (WINDOWS, {"__chkstk"}),
    "macOS arm64": (MACOS, {"bzero"}),
    "Linux aarch64": (Processor("aarch64-unknown-linux-gnu", "neoverse-n1"), set()),
    "x86 without FMA": (OLD_X86, set()),
}
on_x86 = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="needs x86")


class Written(Exception):
    """Stops a run once its IR is written."""


def orbit():
    return System(
        Canonical("q", "p", 2), lambda q, p: p @ p / 2 - 1 / np.sqrt(q @ q) + np.cos(q[0]) / 9
    )


def with_a_large_frame():
    """Copies an array to many pages of stack, and gives back one entry."""
    f = Function(Module(), "f", 4, DOUBLE, [POINTER, INT])
    frame, index = f.allocate(2000), f.arguments[1]
    frame.copy(Memory(f.arguments[0], f.real), 2000)
    return f.finish(frame.at(index).at(0, DOUBLE)[0])


def calling(*names):
    f = Function(Module(), "f", 1, DOUBLE, [DOUBLE])
    x = f.arguments[0]
    for name in names:
        x = f.external(name, x)
    return f.finish(x).module


def every_c_function():
    f = Function(Module(), "f", 2, "real", ["real", "real"])
    x, y = f.arguments
    for op, name in CALLS.items():
        binary = name in ("pow", "atan2", "hypot", "fmod", "remainder")
        x = apply(f, op, [x, y] if binary else [x])
    return f.finish(x).module


@cache
def typical_modules(lanes):
    """The IR that a machine with so many lanes gets. Callers have patched `jit` to be one."""
    start, texts = [1, 0, 0, 1], [str(every_c_function()), str(with_a_large_frame().module)]
    for work in (
        lambda: solve(orbit(), (0, 1), start, tol=1e-9, events={"axis": lambda q: q[1]}),
        lambda: solve(orbit(), (0, 1), [start] * 2, step=0.1, track=False),
        lambda: solve(orbit(), (0, 1), start, step=0.1, method="gauss8", track=False),
        lambda: banded._native.__wrapped__(3, 2),
    ):
        with pytest.raises(Written) as written:
            work()
        texts.append(written.value.args[0])
    return texts


@pytest.fixture(autouse=True, scope="module")
def _every_target():
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()


def supported(processor):
    with suppress(RuntimeError):
        llvm.Target.from_triple(processor.triple)
        return processor
    pytest.skip(f"this build of LLVM has no {processor.triple}")


def needs(module, processor):
    return undefined_symbols(jit.object_code(str(module), supported(processor)))


@pytest.mark.parametrize("machine", MACHINES)
def test_typical_modules_need_only_what_the_machine_has(machine, monkeypatch):
    def stop(text):
        raise Written(text)

    processor, own = MACHINES[machine]
    supported(processor)
    monkeypatch.setattr(jit, "host", lambda: processor)
    monkeypatch.setattr(jit, "_recent", stop)
    texts = typical_modules(jit.register_lanes())
    needed = set().union(*(needs(text, processor) for text in texts))
    assert needed - C_LIBRARY - own == set()
    assert needed >= set(CALLS.values()) - {"exp", "tanh"}  # Those never leave the lanes.
    assert any("llvm.x86" in text for text in texts) == (processor is WINDOWS)


@pytest.mark.parametrize("machine", MACHINES)
def test_a_function_from_outside_is_seen(machine):
    assert needs(calling("exp10", "llvm.sqrt", "_j0"), MACHINES[machine][0]) == {"exp10", "_j0"}


def test_functions_that_llvm_brings_in_are_seen(monkeypatch):
    assert needs(calling("llvm.floor"), OLD_X86) == {"floor"}
    assert "__chkstk" in needs(with_a_large_frame().module, WINDOWS)
    monkeypatch.setattr(Processor, "attributes", OLD_X86.attributes)
    assert "inline-asm" in needs(with_a_large_frame().module, WINDOWS)


# What stands for Windows, and ways in from Linux's calling convention.
ADAPTER = """
define void @__chkstk() #0 { ret void }
define ptr @memcpy(ptr %to, ptr %from, i64 %size) #0 {
  start: br label %loop
  loop:
    %i = phi i64 [0, %start], [%next, %loop]
    %source = getelementptr i8, ptr %from, i64 %i
    %target = getelementptr i8, ptr %to, i64 %i
    %byte = load i8, ptr %source
    store i8 %byte, ptr %target
    %next = add i64 %i, 1
    %more = icmp ult i64 %next, %size
    br i1 %more, label %loop, label %end
  end: ret ptr %to
}
""" + "".join(
    f"""define x86_64_sysvcc i64 @linux.{name}(ptr %a, i64 %b, i64 %c, i64 %d) #0 {{
      %result = call i64 @{name}(ptr %a, i64 %b, i64 %c, i64 %d)
      ret i64 %result
    }}"""
    for name in ("advance", "side_steps")
)


def adapted(text):
    """The IR with its calls to the C library made in Linux's convention."""
    return re.sub(r"(declare|call) (double @(?!llvm))", r"\1 x86_64_sysvcc \2", text) + ADAPTER


@on_x86
@pytest.mark.skipif(sys.platform != "linux", reason="the adapter is for Linux")
def test_an_ensemble_compiled_for_windows_runs(monkeypatch):
    class Adapted(jit.Compiled):
        def function(self, name, *types):
            return super().function(f"linux.{name}", *types)

    def run():
        kepler = System(Canonical("q", "p", 3), lambda q, p: p @ p / 2 - 1 / np.sqrt(q @ q))
        starts = np.outer(np.linspace(1, 1.1, 5), [1, 0, 0, 0, 1, 0.1])
        return solve(kepler, (0, 3), starts, tol=1e-9, t_eval=[1, 3], track=False).y

    expected, windows = run(), replace(host(), triple=WINDOWS.triple)
    monkeypatch.setattr(jit, "host", lambda: windows)
    monkeypatch.setattr(jit, "_recent", lambda text: Adapted(adapted(text)))
    assert_allclose(run(), expected, rtol=0, atol=1e-13)


def test_a_missing_function_is_an_error_and_not_a_crash():
    with pytest.raises(OSError, match=r"needs no_such_function, .*driver='numpy'"):
        jit.compiled(calling("exp", "no_such_function"))
    exp = jit.compiled(calling("exp")).function("f", ctypes.c_double, ctypes.c_double)
    assert exp(1) == pytest.approx(np.e, rel=1e-15)


def test_this_machine_has_every_function_and_runs_a_large_frame():
    jit.compiled(every_c_function())
    code, values = jit.compiled(with_a_large_frame().module), np.arange(8000.0)
    f = code.function("f", ctypes.c_double, ctypes.c_void_p, ctypes.c_int64)
    assert f(values.ctypes, 1999) == 7996


@pytest.mark.parametrize(
    ("disabled", "lanes"),
    [
        ("avx512vl", 8), ("bmi2", 8), ("avx512f", 4), ("fma", 4), ("avx2", 4), ("f16c", 4),
        ("avx", 2), ("sse4.1", 2), ("sse3", 2), ("fma,-ssse3", 2),
    ],
)  # fmt: skip
def test_a_feature_goes_with_any_that_it_needs(disabled, lanes, monkeypatch):
    processor = supported(Processor(OLD_X86.triple, "skylake-avx512", f"+avx512f,-{disabled}"))
    monkeypatch.setattr(jit, "host", lambda: processor)
    assert jit.register_lanes() == lanes


@pytest.fixture
def disable(monkeypatch):
    monkeypatch.setattr(jit, "host", host.__wrapped__)
    monkeypatch.setattr(jit, "_recent", jit.Compiled)
    return lambda features: monkeypatch.setenv("COADJOINT_DISABLE_FEATURES", features)


@on_x86
@pytest.mark.parametrize("features", ["fma", "avx2", "SSE4.1, bmi"])
def test_an_ensemble_runs_without_a_feature(features, disable):
    disable(features)
    assert jit.register_lanes() < 8
    native, numpy = (
        solve(orbit(), (0, 1), [[1, 0, 0, 1]] * 2, step=0.5, track=False, driver=driver).y
        for driver in ("native", "numpy")
    )
    assert_allclose(native, numpy, atol=1e-14)


def test_a_feature_that_all_code_needs_is_refused(disable):
    disable("fma,sse2")
    with pytest.raises(ValueError, match="cannot turn off sse2"):
        solve(orbit(), (0, 1), [1, 0, 0, 1], driver="native")
