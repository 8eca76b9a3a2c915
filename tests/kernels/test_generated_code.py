"""The hot loops use vector instructions, and kernels work wherever their cache cannot."""

import os
import platform
import re
import subprocess
import sys

import pytest

from rayfill.kernels import simd, tiles
from rayfill.kernels.greedy import exact, float32_sums, sparse

X86 = platform.machine() in ("x86_64", "AMD64")
SCRIPT = """
import rayfill as rf
from rayfill.methods import cost_model
usual = cost_model.STORE_FROM_DIM
for cost_model.STORE_FROM_DIM in (99, usual):
    design = rf.design(rf.Cube(7), 20, candidates=2048, quadrature=512, engine=rf.Local(3))
    print(design["index"].values)
"""


def python(script, **settings):
    command, env = [sys.executable, "-W", "error", "-c", script], os.environ | settings
    return subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True)


@pytest.mark.skipif(not X86, reason="reads x86 assembly")
@pytest.mark.parametrize(
    ("kernel", "instruction"),
    [
        (float32_sums.add_terms, "sqrtps"),
        (sparse.make_lists, "mulps"),
        (sparse.add_listed_terms, "sqrtps"),
        (exact.covering_gains, "mulpd"),
        (tiles.update_nearest, "mulpd"),
    ],
    ids=lambda value: getattr(value, "__name__", value),
)
def test_hot_loops_are_vectorised(kernel, instruction):
    import numba

    exec(SCRIPT)
    fresh = numba.njit(error_model="numpy")(kernel.py_func)  # cached code cannot be inspected
    fresh.compile(kernel.signatures[0])
    assembly = fresh.inspect_asm(kernel.signatures[0])
    assert len(re.findall(rf"\bv?{instruction}\b", assembly)) >= 4


def test_a_kernel_compiles_when_no_cache_folder_is_writable(caplog):
    from rayfill.kernels.compile import kernel

    homeless = {}
    exec(compile("def double(x): return 2 * x", "/nowhere/homeless.py", "exec"), homeless)
    assert kernel(homeless["double"])(4) == 8
    assert "NUMBA_CACHE_DIR" in caplog.text


@pytest.mark.slow
def test_processes_share_a_cold_cache(tmp_path):
    first = [python(SCRIPT, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(3)]
    outputs = [process.communicate()[0] for process in first]
    outputs.append(python(SCRIPT, NUMBA_CACHE_DIR=str(tmp_path)).communicate()[0])
    assert outputs == [python(SCRIPT).communicate()[0]] * 4


def test_a_processor_with_narrow_vectors_gives_the_same_picks(tmp_path, capsys):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    other = python(SCRIPT, NUMBA_CACHE_DIR=str(tmp_path), **generic)
    exec(SCRIPT)
    assert other.communicate()[0] == capsys.readouterr().out


PRUNE = """
import numba
from rayfill.kernels.greedy import pruning
from tests.kernels import test_pruning
test_pruning.test_the_grid_keeps_what_is_within_the_cutoff_and_little_else(10)
test_pruning.test_no_pair_within_the_cutoff_is_lost()
test_pruning.test_the_most_axes_do_not_overflow(16)
for kernel, instruction in (pruning._prune_wide, "vpmaddwd"), (pruning._prune_narrow, "vpmaddubsw"):
    print(kernel.inspect_asm(kernel.signatures[0]).count(instruction) >= 8)
"""


@pytest.mark.skipif(not simd.FAST_PACKED_DOTS, reason="needs AVX2")
def test_avx2_alone_gives_a_sound_vectorised_grid_and_the_same_picks(tmp_path, capsys):
    haswell = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    other = python(PRUNE + SCRIPT, NUMBA_CACHE_DIR=str(tmp_path), **haswell)
    exec(SCRIPT)
    assert other.communicate()[0] == "True\nTrue\n" + capsys.readouterr().out
