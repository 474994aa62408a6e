"""Keeps the daemon's memory small. For the start of its process, before scipy and threads."""

import ctypes
import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

import numpy

IDLE = "f2py", "polynomial", "testing"  # scipy copies every name in numpy, which imports these
M_ARENA_MAX = -8  # of glibc's mallopt


def defer_idle_numpy() -> None:
    """Each still loads if something does use it."""
    for name in IDLE:
        if name not in vars(numpy) and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)


def share_one_heap() -> None:
    """Or each thread that books a window keeps a heap of its own, as large as a booking."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(M_ARENA_MAX, 1)
