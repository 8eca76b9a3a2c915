import logging
import sys

import numba
import pytest
from numba.core import event

from rayfill.kernels.compile import _Compiling


@pytest.mark.parametrize(
    ("module", "terminal", "notes"),
    [("rayfill.x", True, 1), ("rayfill.x", False, 0), ("y", True, 0)],
)
def test_a_terminal_is_told_once_of_our_own_compiling(module, terminal, notes, monkeypatch, caplog):
    def double(x):
        return 2 * x

    double.__module__ = module
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(_Compiling, "told", True)  # for the listener that is always there
    listener = _Compiling()
    listener.told = False
    with (
        caplog.at_level(logging.INFO, "rayfill"),
        event.install_listener("numba:compile", listener),
    ):
        compiled = numba.njit(double)
        assert (compiled(1), compiled(1.5)) == (2, 3.0)
    assert caplog.text.count("Compiling") == notes
