import gc

import pytest

from thiele_kernels.compiler.collector import collector_paused


def test_the_collector_starts_again_after_the_outermost_pause_even_if_it_fails():
    with pytest.raises(KeyError), collector_paused():
        with collector_paused():
            pass
        assert not gc.isenabled()
        raise KeyError
    assert gc.isenabled()


def test_a_collector_that_the_user_stopped_stays_so():
    gc.disable()
    try:
        with collector_paused():
            pass
        assert not gc.isenabled()
    finally:
        gc.enable()
