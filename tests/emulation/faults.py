"""Planting faults in the CUDA source."""

from emulation import fake_cupy
from tvrestore.backends import cuda
from tvrestore.backends.cuda_source import Module

STAND_IN = fake_cupy.module()


def break_source(monkeypatch, file, old, new):
    original = Module.code.fget
    assert original(Module(file, 4)).count(old) == 1
    broken = property(lambda m: original(m).replace(old, new) if m.file == file else original(m))
    monkeypatch.setattr(Module, "code", broken)
    for cached in ("_compiled", "_kernel"):
        monkeypatch.setattr(cuda, cached, getattr(cuda, cached).__wrapped__)
