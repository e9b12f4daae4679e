"""Choosing between the C library and its fallback."""

import os
import shutil
import subprocess
import sys

import pytest

from lambda_admm.core.kernel import library, native
from support.kernels import needs_native

WITHOUT_SCIPY = """
import sys
sys.modules["scipy"] = None
import numpy as np
from lambda_admm.core import kernel
from lambda_admm.core.objective import losses, shard_loss
from lambda_admm.core.data.sources import synthetic
shard = synthetic.deal(synthetic.Spec(100), 1)[0].load()
f = shard_loss.ShardLoss(shard.matrix, shard.labels, None, losses.Squared(), True, lambda passes: None)
print(kernel.NAME, f.value_and_gradient(np.zeros(f.size))[0])
"""


def test_the_fallback_can_be_forced_and_needs_no_scipy():
    environment = os.environ | {"LAMBDA_ADMM_KERNEL": "numpy"}
    output = subprocess.check_output([sys.executable, "-c", WITHOUT_SCIPY], env=environment, timeout=120)
    assert output.split() == [b"numpy", b"50.0"]


def test_without_a_library_the_fallback_stands_in_quietly(tmp_path, recwarn):
    assert library.load(tmp_path) is None
    assert not recwarn


@needs_native
def test_a_library_that_does_not_suit_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "_native.a.so").write_bytes(b"for another machine")
    with pytest.warns(RuntimeWarning, match="could not be loaded"):
        assert library.load(tmp_path) is None
    shutil.copy(native.library._name, tmp_path / "_native.b.so")
    assert library.load(tmp_path) is not None
    monkeypatch.setattr(library, "ABI", library.ABI + 1)
    with pytest.warns(RuntimeWarning, match="built from other sources"):
        assert library.load(tmp_path) is None
