"""Keeps out of the daemon's memory what scipy loads and never uses."""

import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

import numpy

IDLE = "f2py", "polynomial", "testing"  # scipy copies every name in numpy, which imports these


def defer_idle_numpy() -> None:
    """Call it before scipy is imported. Each still loads if something does use it."""
    for name in IDLE:
        if name not in vars(numpy) and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
