"""What a signal during a fit means for the rest of a program. Each is a process of its own, with real signals."""

import subprocess
import sys
import textwrap

PRELUDE = """
import os, signal, sys, warnings
import numpy as np
import dtucker

warnings.simplefilter("ignore")
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell has its background jobs ignore it.
table = np.outer(np.arange(1.0, 9), np.arange(1.0, 8)) + np.random.default_rng(0).random((8, 7))

def fit(number=None):
    sent = []
    def send(record):
        if number and not sent:
            sent.append(os.kill(os.getpid(), number))
    model = dtucker.complete(table, 2, "cg", progress=send, max_iterations=5, tol=0)
    print(model.status.value)
    return model
"""


def printed(script, code=0, folder=None):
    program = PRELUDE + textwrap.dedent(script)
    done = subprocess.run([sys.executable, "-c", program], cwd=folder, capture_output=True, text=True, timeout=200)
    assert done.returncode == code, done.stderr
    return done.stdout.split()


def test_after_sigterm_the_model_can_be_saved_and_the_next_fit_ends_the_program(tmp_path):
    script = """
        fit(signal.SIGTERM).save("model.zarr")
        print(dtucker.load("model.zarr").status.value)
        for begin in (
            lambda: dtucker.fill(np.where(np.eye(8, 7), np.nan, table)),
            lambda: dtucker.regress(np.ones((5, 2, 2)), np.ones(5), 1),
            lambda: dtucker.decomposition.hosvd(table, 1),
            lambda: dtucker.control.solve(table, alpha=0.5),
        ):
            try:
                begin()
            except SystemExit:
                print("refused")
        try:
            fit()
        finally:
            print("closed")
    """
    assert printed(script, 143, tmp_path) == ["interrupted", "interrupted", *["refused"] * 4, "closed"]


def test_a_program_goes_on_after_ctrl_c_and_after_a_sigterm_that_it_ignores_or_handles():
    script = """
        fit(signal.SIGINT), fit()
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        fit(signal.SIGTERM), fit()
        signal.signal(signal.SIGTERM, lambda *_: print("handled"))
        fit(signal.SIGTERM), fit(), fit()
    """
    stopped, whole = "interrupted", "max-iterations"
    assert printed(script) == [stopped, whole, stopped, whole, stopped, "handled", stopped, whole]


def test_both_signals_stop_a_grid_search():
    script = """
        from sklearn.model_selection import GridSearchCV, KFold
        import dtucker.sklearn
        from dtucker.completion.training.monitor import FitMonitor

        def complete(*arguments, **options):
            model = dtucker.complete(*arguments, progress=lambda _: now and os.kill(os.getpid(), now.pop()), **options)
            print(model.status.value)
            if late:  # Caught after the last iteration, so the status does not show it.
                with FitMonitor().catching_signals():
                    os.kill(os.getpid(), late.pop())
            return model

        dtucker.sklearn.complete = complete
        X, y = np.argwhere(table), table.ravel()
        estimator = dtucker.sklearn.TuckerCompleter(2, method="cg", max_iterations=5, tol=0)
        search = GridSearchCV(estimator, {"seed": [0, 1]}, cv=KFold(4, shuffle=True, random_state=0))
        for fitted, now, late in [
            (search, [signal.SIGINT], []),
            (search, [], [signal.SIGINT]),
            (estimator, [signal.SIGINT], []),
        ]:
            try:
                fitted.fit(X, y)
            except KeyboardInterrupt:
                print("raised")
        print(estimator.model_.status.value)
        estimator.fit(X, y)
        now = [signal.SIGTERM]
        search.fit(X, y)
    """
    stopped, whole = "interrupted", "max-iterations"
    assert printed(script, 143) == [stopped, "raised", whole, "raised", stopped, "raised", stopped, whole, stopped]


def test_a_signal_while_a_command_saves_its_model_acts_afterwards():
    script = """
        from dtucker.cli.signals import terminating_cleanly, undisturbed

        for number in (signal.SIGINT, signal.SIGTERM):
            try:
                with terminating_cleanly(), undisturbed():
                    os.kill(os.getpid(), number)
                    print("saved")
            except KeyboardInterrupt:
                print("raised")
    """
    assert printed(script) == ["saved", "raised"] * 2
