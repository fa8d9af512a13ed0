"""Which way local workers are started. A process has one fork server, so each case needs a process of its own."""

import subprocess
import sys

import pytest

ASK_TWICE = "from dtucker.engine.remote.processes import start_method; print(start_method(), start_method())"
# Starting a process waits until the server is up.
OWN_SERVER = "import multiprocessing as m; p = m.get_context('forkserver').Process(target=int); p.start(); p.join(); "


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
@pytest.mark.parametrize(("before", "method"), [("", "forkserver"), (OWN_SERVER, "spawn")], ids=["ours", "the user's"])
def test_only_our_own_fork_server_is_used(before, method):
    done = subprocess.run([sys.executable, "-c", before + ASK_TWICE], capture_output=True, text=True, check=True)
    assert done.stdout.split() == [method, method]
