"""Each `start` imports two small modules afresh, as a new process would."""

import platform
import runpy
import sys

import numba
import pytest

from tests.support import ROOT, run_python

OUTER = """
from inner import OFFSET, scaled
from reliability_fem.fem.simd.intrinsics import kernel

@kernel
def outer(x):
    return scaled(x) + OFFSET
"""
INNER = """
from reliability_fem.fem.simd.intrinsics import routine
OFFSET = 1

@routine
def scaled(x):
    return {} * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    (tmp_path / "outer.py").write_text(OUTER)
    (tmp_path / "inner.py").write_text(INNER.format(2))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))

    def call():
        try:
            outer = runpy.run_path(tmp_path / "outer.py", run_name="outer")["outer"]
            return outer(10), "loaded" if outer.stats.cache_hits else "compiled"
        finally:
            del sys.modules["inner"]

    return call


def test_a_kernel_is_compiled_once_and_again_when_a_routine_changes(start, tmp_path):
    assert [start(), start()] == [(21, "compiled"), (21, "loaded")]
    (tmp_path / "inner.py").write_text(INNER.format(3))
    assert [start(), start()] == [(31, "compiled"), (31, "loaded")]
    assert len(list(tmp_path.rglob("*.kernel"))) == 1


def test_a_file_that_was_cut_short_is_replaced(start, tmp_path):
    start()
    (file,) = tmp_path.rglob("*.kernel")
    file.write_bytes(file.read_bytes()[:-100])
    assert [start(), start()] == [(21, "compiled"), (21, "loaded")]


def test_an_installation_that_cannot_be_written_to(start, tmp_path):
    (tmp_path / "__pycache__").touch()  # A file in the folder's place stops root too.
    (tmp_path / "home").touch()
    assert [start(), start()] == [(21, "compiled")] * 2
    (tmp_path / "home").unlink()
    assert [start(), start()] == [(21, "compiled"), (21, "loaded")]


@pytest.mark.parametrize("method", ["_rebuild", "_reduce"])
@pytest.mark.parametrize("is_removed", [True, False], ids=["removed", "changed"])
def test_a_numba_whose_private_methods_differ_only_costs_the_cache(
    start, monkeypatch, method, is_removed
):
    if is_removed:
        monkeypatch.delattr(numba.core.compiler.CompileResult, method)
    else:
        monkeypatch.setattr(numba.core.compiler.CompileResult, method, lambda: None)
    assert [start(), start()] == [(21, "compiled")] * 2


@pytest.mark.verify
@pytest.mark.parametrize("features", ["", "+avx2,+fma"], ids=["baseline", "AVX2"])
def test_the_kernels_on_older_processors(features, tmp_path):
    if features and platform.machine() != "x86_64":
        features = ""
    target = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    tests = ["tests/fem/solvers", "tests/benchmarks/test_flow.py"]
    run_python("-m", "pytest", *tests, cwd=ROOT, env=target | {"NUMBA_CACHE_DIR": str(tmp_path)})
