"""A strict stand-in for CuPy, whose kernels run in the harness.

It has only the names that tvrestore uses. It rejects host arrays, implicit transfers, arrays of
another device, what cuFFT would refuse and what CuPy would leave to one block. It counts launches,
transfers and waits for the device.
"""

import collections
import inspect
import math
import operator
import threading
import types
import weakref

import numpy as np
import scipy.fft

from emulation import harness

counts = collections.Counter()


class Machine(threading.local):
    """Each thread has a current device, as in CUDA."""

    current = 0


machine = Machine()
Machine.devices, Machine.free, Machine.pool_limit = 2, 8 << 30, 0
memory = types.SimpleNamespace(
    used=0, peak=0, owners=set(), held=[0] * Machine.devices, limits=[math.inf] * Machine.devices
)
"""Each device has its own, since tiles run on all at once. `used` and `peak` are of all together."""
_counting = threading.RLock()
plans = collections.OrderedDict()
"""cuFFT's work areas. CuPy keeps the last 16."""


class OutOfMemoryError(MemoryError):
    pass


def _allocated(values):
    while isinstance(values.base, np.ndarray):
        values = values.base
    device, size = machine.current, values.nbytes
    with _counting:
        if id(values) in memory.owners:
            return
        if memory.held[device] + size > memory.limits[device]:
            raise OutOfMemoryError(f"Out of memory allocating {size} bytes")
        memory.owners.add(id(values))
        memory.held[device] += size
        memory.used += size
        memory.peak = max(memory.peak, memory.used)
    weakref.finalize(values, _freed, id(values), device, size)


def _freed(owner, device, size):
    with _counting:
        memory.owners.discard(owner)
        memory.held[device] -= size
        memory.used -= size


FUNCTIONS = {}
"""Dotted name -> the signature that calls must fit. A test holds each to the real CuPy."""


def _unwrapped(value):
    if isinstance(value, ndarray):
        if value.device.id != machine.current:
            raise ValueError(f"an array of device {value.device.id} is used on {machine.current}")
        return value._values
    if isinstance(value, np.ndarray):
        raise TypeError("a host array is used on the device")
    return tuple(map(_unwrapped, value)) if isinstance(value, tuple | list) else value


def _in_one_run(name, reduce):
    """CuPy leaves a whole reduction to one block of threads, unless CUB can take it as one run."""

    def checked(values, axis=None, **options):
        if axis is None and not values.flags.forc:
            raise ValueError(f"one block would take the {name} of a strided array")
        return reduce(values, axis=axis, **options)

    return checked


def _on_device(function):
    def call(*args, **options):
        counts["array operations"] += 1
        result = function(*map(_unwrapped, args), **{k: _unwrapped(v) for k, v in options.items()})
        if options.get("out") is not None:
            return options["out"]
        return None if result is None else ndarray(np.asarray(result))

    return call


class ndarray:
    __array_ufunc__ = None
    __cuda_array_interface__ = property(lambda self: self._values.__array_interface__)
    shape, dtype, size, ndim, flags, strides, nbytes = (
        property(operator.attrgetter(f"_values.{name}"))
        for name in ("shape", "dtype", "size", "ndim", "flags", "strides", "nbytes")
    )

    def __init__(self, values):
        _allocated(values)
        self._values, self.device = values, Device(machine.current)

    @property
    def data(self):
        return types.SimpleNamespace(ptr=self._values.ctypes.data)

    def __dlpack_device__(self):
        return 2, self.device.id

    def item(self):
        return self._wait().item()

    def reshape(self, *shape):
        return self._view(self._values.reshape(*shape))

    def __array__(self, *args, **options):
        raise TypeError("an implicit transfer to the host; use .get()")

    def _view(self, values):
        view = ndarray(np.asarray(values))
        view.device = self.device
        return view

    def _wait(self):
        counts["syncs"] += 1
        counts["reads"] += 1
        return self._values

    def get(self):
        counts["downloads"] += 1
        return self._wait().copy()

    def transpose(self, *axes):
        return self._view(self._values.transpose(*axes))

    def __getitem__(self, key):
        counts["syncs"] += isinstance(key, ndarray)  # a mask's count decides the result's size
        return self._view(self._values[_unwrapped(key)])

    def __float__(self):
        return float(self._wait())

    def __int__(self):
        return int(self._wait())

    def __bool__(self):
        return bool(self._wait())

    def __len__(self):
        return len(self._values)


for _name in (
    "fill",
    "clip",
    "conj",
    "astype",
    "copy",
    "ravel",
    "__setitem__",
):
    setattr(ndarray, _name, _on_device(getattr(np.ndarray, _name)))
for _name in ("min", "max", "mean", "sum", "any", "all"):
    setattr(ndarray, _name, _on_device(_in_one_run(_name, getattr(np.ndarray, _name))))
for _name in ("real", "imag"):
    setattr(ndarray, _name, property(_on_device(operator.attrgetter(_name))))
for _name in (
    "neg",
    "invert",
    "abs",
    "eq",
    "ne",
    "lt",
    "le",
    "gt",
    "ge",
    "and",
    "or",
    "ior",
    "pow",
):
    setattr(ndarray, f"__{_name}__", _on_device(getattr(np.ndarray, f"__{_name}__")))
for _name in ("add", "sub", "mul", "truediv"):
    for _form in ("", "r", "i"):
        _method = f"__{_form}{_name}__"
        setattr(ndarray, _method, _on_device(getattr(np.ndarray, _method)))


class Device:
    def __init__(self, device=None):
        self.id = device

    def __enter__(self):
        self._before, machine.current = machine.current, self.id

    def __exit__(self, *failure):
        machine.current = self._before


class RawModule:
    def __init__(self, *, code, options):
        self._source = code, options

    def compile(self):
        harness.build(*self._source)

    def get_function(self, name):
        kernel = harness.Kernel(harness.build(*self._source), name)

        def launch(grid, block, args, *, shared_mem=0):
            counts["launches"] += 1
            counts[f"launches on {machine.current}"] += 1
            unwrapped = _unwrapped(args)
            counts["bytes"] += sum(a.nbytes for a in unwrapped if isinstance(a, np.ndarray))
            kernel.launch(*grid, *block, unwrapped, shared_mem)

        return launch


def _empty(shape, dtype):
    junk = np.nan if np.dtype(dtype).kind in "fc" else np.iinfo(dtype).max
    return np.full(shape, junk, dtype)  # so that a read before a write shows


def _asarray(a, dtype=None):
    if isinstance(a, ndarray):
        return a if dtype in (None, a.dtype) else a.astype(dtype)
    counts["uploads"] += 1
    return ndarray(np.array(a, dtype))


def _ascontiguousarray(a, dtype=None):
    values = np.ascontiguousarray(_unwrapped(a), dtype)
    return a if values is a._values else ndarray(values)


def _synchronize():
    counts["syncs"] += 1


def _transform(name):
    """With the memory of cupy/fft/_fft.py: a plan's work area, and a copy that C2R may destroy."""

    def transform(a, **options):
        if name == "rfftn" and a.ctypes.data % (2 * a.itemsize):
            raise RuntimeError("CUFFT_INVALID_VALUE: real input must be aligned as complex is")
        counts["transforms"] += 1
        key = (name, a.shape, a.dtype, machine.current)
        if key not in plans:
            plans[key] = ndarray(np.empty_like(a))
            if len(plans) > 16:
                plans.popitem(last=False)
        held = ndarray(a.copy()) if name == "irfftn" else None
        counts["array operations"] += held is not None
        counts["bytes"] += 0 if held is None else 2 * a.nbytes
        out = getattr(scipy.fft, name)(a, **options)
        _allocated(out)
        return out

    return _on_device(transform)


def module():
    cupy = types.ModuleType("cupy")
    cupy.ndarray = ndarray

    def define(path, like, function):
        signature = FUNCTIONS[path] = inspect.signature(like)

        def checked(*args, **options):
            signature.bind(*args, **options)
            return function(*args, **options)

        *parents, name = path.split(".")
        home = cupy
        for parent in parents:
            home = vars(home).setdefault(parent, types.SimpleNamespace())
        setattr(home, name, checked)

    for name, like in {
        "isfinite": lambda x, /: 0,
        "broadcast_to": lambda array, shape, /: 0,
        "copyto": lambda dst, src, /, *, where: 0,
        "multiply": lambda x, y, /, *, out: 0,
        "where": lambda condition, x, y, /: 0,
        "isnan": lambda x, /: 0,
        "abs": lambda x, /, *, out: 0,
        "sign": lambda x, /, *, out: 0,
        "maximum": lambda x, y, /, *, out=None: 0,
        "minimum": lambda x, y, /, *, out=None: 0,
        "square": lambda x, /, *, out: 0,
        "log1p": lambda x, /: 0,
        "full": lambda shape, fill_value, dtype, /: 0,
        "moveaxis": lambda a, source, destination, /: 0,
        "nan_to_num": lambda x, /, *, nan: 0,
        "stack": lambda tup, axis=0, /: 0,
        "clip": lambda a, low, high, /, *, out: 0,
    }.items():
        define(name, like, _on_device(getattr(np, name)))
    for name, like in {
        "count_nonzero": lambda a, /: 0,
        "mean": lambda a, /: 0,
        "nansum": lambda a, /, *, dtype: 0,
    }.items():
        define(name, like, _on_device(_in_one_run(name, getattr(np, name))))
    define("empty", lambda shape, dtype, /: 0, lambda *args: ndarray(_empty(*args)))
    define("asarray", lambda a, dtype=None, /: 0, _asarray)
    define("ascontiguousarray", lambda a, dtype=None, /: 0, _ascontiguousarray)
    for name in ("rfftn", "irfftn", "fftn", "ifftn"):
        define(f"fft.{name}", lambda a, /, *, s=None, axes=None, norm=None: 0, _transform(name))
    define("RawModule", lambda *, code, options: 0, RawModule)
    define("cuda.Device", lambda device, /: 0, Device)
    define("cuda.runtime.getDevice", lambda: 0, lambda: machine.current)
    define("cuda.runtime.getDeviceCount", lambda: 0, lambda: machine.devices)
    define("cuda.runtime.memGetInfo", lambda: 0, lambda: (machine.free, 8 << 30))
    stream = types.SimpleNamespace(synchronize=_synchronize)
    define("cuda.get_current_stream", lambda: 0, lambda: stream)
    pool = types.SimpleNamespace(
        free_bytes=lambda: 0,
        used_bytes=lambda: memory.held[machine.current],
        get_limit=lambda: machine.pool_limit,
        free_all_blocks=lambda: counts.update(["pool freed"]),
    )
    define("get_default_memory_pool", lambda: 0, lambda: pool)
    define("fft.config.get_plan_cache", lambda: 0, lambda: plans)
    define("cuda.set_allocator", lambda allocator, /: 0, lambda allocator: None)
    define("from_dlpack", lambda array, /: 0, lambda array: array.__dlpack__())
    cupy.__version__ = "stand-in"
    define("cuda.runtime.driverGetVersion", lambda: 0, lambda: 0)
    about = {"name": b"stand-in", "major": 0, "minor": 0}
    define("cuda.runtime.getDeviceProperties", lambda device, /: 0, lambda device: about)
    cupy.cuda.memory = types.SimpleNamespace(OutOfMemoryError=OutOfMemoryError)
    return cupy
