import time


def wait_until(condition, seconds=60):
    """Return the condition's first true value; fail if none comes."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition did not come about"
        time.sleep(0.02)
    return value
