import threading

import numpy as np
import pytest

from dtucker.engine.recent import Recent, content_key


def test_the_value_that_was_used_longest_ago_goes_first():
    recent, made = Recent(160), []
    for key in "abacab":
        recent.get(key, lambda key=key: made.append(key) or (np.zeros(10),))
    assert made == list("abcb")


def test_threads_share_the_work_and_a_failure_blocks_nobody():
    recent, begun, allowed = Recent(1000), threading.Event(), threading.Event()
    thread = threading.Thread(target=recent.get, args=("a", lambda: (begun.set(), allowed.wait()) and (np.ones(1),)))
    thread.start()
    begun.wait()
    assert list(recent.idle_first({"a": 1, "b": 2})) == [2, 1]
    allowed.set()
    assert recent.get("a", None)[0] == 1
    thread.join()
    with pytest.raises(ZeroDivisionError):
        recent.get("b", lambda: 1 / 0)
    assert recent.get("b", lambda: (np.zeros(1),))[0] == 0


def test_keys_tell_apart_long_arrays_that_print_alike():
    first, second = np.zeros((2, 5000))
    assert content_key([first], 1) == content_key([second], 1)
    second[2500] = 1
    assert content_key([first], 1) != content_key([second], 1)
