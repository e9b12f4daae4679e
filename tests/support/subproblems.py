"""Steps that workers in other processes can import, and the examples' modules."""

import importlib
import sys

import numpy as np

from support.data import ROOT


def example(name):
    sys.path.append(str(ROOT / "examples"))
    try:
        return importlib.import_module(name)
    finally:
        sys.path.pop()


def towards(v, rho, a):
    """The prox of ½‖x − a‖²."""
    return (a + rho * v) / (1 + rho)


def into_box(v, rho, box):
    return np.clip(v, *box)


def fails_on_two(v, rho, a):
    return towards(v, rho, a) + 0 // (int(a) - 2)
