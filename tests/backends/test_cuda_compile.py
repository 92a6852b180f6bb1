"""NVRTC compiles the launcher's very source for real GPUs, and the stand-in is true to CuPy."""

import functools
import inspect
import re
import warnings

import pytest
from emulation import fake_cupy, harness

from tvrestore.backends import native
from tvrestore.backends.cuda_source import ALL_MODULES


@pytest.fixture(scope="module")
def cupy(need):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import cupy

            cupy.cuda.nvrtc.getVersion()
    except Exception as error:
        need(f"CuPy with NVRTC is missing: {error}")
    return cupy


def compiled(cupy, code, options, architecture):
    """The assembler's log."""
    nvrtc = cupy.cuda.nvrtc
    program = nvrtc.createProgram(code, "module.cu", [], [])
    try:
        # CuPy adds the first two to the options that it is given.
        nvrtc.compileProgram(
            program, [*options, "-ftz=true", f"-arch={architecture}", "-Xptxas=-v"]
        )
        assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
        return nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    finally:
        nvrtc.destroyProgram(program)


@pytest.mark.parametrize(
    ("module", "architecture"),
    [
        pytest.param(
            module,
            name,
            marks=[]
            if module.is_lean and name == "sm_120" and module.dims in (0, 2)
            else pytest.mark.slow,
        )
        for module in (
            *ALL_MODULES,
            *(m._replace(wide=True) for m in ALL_MODULES if m.dims in (0, 3) and m.itemsize == 4),
        )
        for name in ("sm_75", "sm_80", "sm_90", "sm_120")[3 * module.wide :]
    ],
    ids=lambda value: value if isinstance(value, str) else "-".join(map(str, value)),
)
def test_every_kernel_compiles_without_spills(cupy, need, module, architecture):
    need(harness.missing())
    log = compiled(cupy, module.code, module.options, architecture)
    pattern = r"Function properties for (\w+)\s.*?(\d+) bytes spill stores, (\d+) bytes spill loads"
    spills = {name: int(a) + int(b) for name, a, b in re.findall(pattern, log, re.DOTALL)}
    assert "warning" not in log
    assert set(harness.kernel_names(module.code, module.options)) <= set(spills)
    assert not any(spills.values()), spills
    assert not module.is_lean or max(map(int, re.findall(r"Used (\d+) registers", log))) <= 48


def test_the_modules_hold_every_operation(need):
    need(harness.missing())
    names = {name for m in ALL_MODULES for name in harness.kernel_names(m.code, m.options)}
    operations = [value for value in vars(native).values() if isinstance(value, native.Operation)]
    assert {operation.name for operation in operations} <= names


def real_parameters(function):
    """Compiled functions state their signature in the first line of their docstring."""
    try:
        return inspect.signature(function)
    except (ValueError, TypeError):
        text = re.match(r"\s*[\w.]+\((.*?)\)\s*(->.*)?\n", function.__doc__ + "\n", re.DOTALL)[1]
    parts = re.split(r",\s*(?![^()]*\))", text) if text else []
    parts = [re.sub(r"^\w+ (?=\w)", "", re.sub(r"=.*", "=0", part.strip())) for part in parts]
    return inspect.signature(eval(f"lambda {', '.join(parts)}: 0"))


def test_the_stand_ins_functions_are_cupys(cupy):
    fake_cupy.module()
    for path, ours in fake_cupy.FUNCTIONS.items():
        real = functools.reduce(getattr, path.split("."), cupy)
        kinds = ours.parameters.values()
        positional = [0 for p in kinds if p.kind is not p.KEYWORD_ONLY]
        named = {p.name: 0 for p in kinds if p.kind is p.KEYWORD_ONLY}
        if isinstance(real, cupy.ufunc):
            assert (real.nin, set(named) <= {"out"}) == (len(positional), True), path
        else:
            real_parameters(real).bind(*positional, **named)


def test_the_stand_ins_methods_are_cupys(cupy):
    public = {name for name in vars(fake_cupy.ndarray) if not re.match("_[a-z]", name)}
    assert public - {"__module__", "__dict__", "__weakref__"} <= set(dir(cupy.ndarray))
    assert {"__enter__", "__exit__", "id"} <= set(dir(cupy.cuda.Device))
    assert hasattr(cupy.cuda.Stream, "synchronize")
    assert hasattr(cupy.cuda.MemoryPool, "free_bytes")
    real_parameters(cupy.RawModule.compile).bind("self")
    real_parameters(cupy.RawModule.get_function).bind("self", "name")
    assert re.search(r"grid, block, args, \W+ shared_mem=0", cupy.RawKernel.__call__.__doc__)
