"""SAITS, by the package PyPOTS: self-attention over windows of time, at a size that one core can train."""

import logging

import numpy as np
from pypots.imputation import SAITS
from pypots.optim import Adam
from pypots.optim.lr_scheduler import LambdaLR
from pypots.utils.random import set_random_seed

from benchmarks.gap_problems import GapProblem
from benchmarks.imputers.cases import Case
from benchmarks.imputers.tuning import Choices, Peer, Task
from dtucker.tensor.products import Array

_NETWORK = {"n_layers": 1, "d_model": 64, "n_heads": 2, "d_k": 32, "d_v": 32, "d_ffn": 128}
_BATCH = 16
_EPOCHS = 10
# Training sees so many steps of time in all, whatever the window's length. A trial sees an eighth.
_STEPS = 1_500_000

logging.getLogger("PyPOTS running log").setLevel(logging.ERROR)


def _choices(case: Case, problem: GapProblem) -> Choices:
    return {"window": case.windows}


def _fill(task: Task, window: int) -> Array:
    features = task.case.features
    modes, last = (task.time, *features), range(-1 - len(features), 0)
    moved = np.moveaxis(task.values, modes, last)
    sequences = moved.reshape(-1, moved.shape[last[0]], np.prod(moved.shape[last[1] :])).astype(np.float32)
    windows = np.lib.stride_tricks.sliding_window_view(sequences, window, axis=1).swapaxes(2, 3)
    model = _trained(windows, _STEPS // 8 if task.trial else _STEPS)

    # Each cell is the mean over the overlapping windows that hold it, weighted to their middles.
    sums, weights = np.zeros(sequences.shape), np.zeros((sequences.shape[1], 1))
    starts = sorted({*range(0, windows.shape[1], window // 4), windows.shape[1] - 1})
    chosen, taper = windows[:, starts], np.bartlett(window + 2)[1:-1, None]
    imputed = model.impute({"X": chosen.reshape(-1, *chosen.shape[2:])}).reshape(chosen.shape)
    for start, fills in zip(starts, imputed.swapaxes(0, 1), strict=True):
        sums[:, start : start + window] += taper * fills
        weights[start : start + window] += taper
    return np.moveaxis((sums / weights).reshape(moved.shape), last, modes)[task.wanted]


def _trained(windows: Array, steps: int) -> SAITS:
    """`windows` is sequence × start × step × feature."""
    set_random_seed(0)
    window, features = windows.shape[2:]
    batches = steps // (window * _BATCH * _EPOCHS)
    usable = np.argwhere(~np.isnan(windows).all(axis=(2, 3)))
    drawn = np.resize(np.random.default_rng(0).permutation(usable), (batches * _BATCH, 2))
    optimizer = Adam(lr=0.004, lr_scheduler=LambdaLR(lambda batch: 1 - batch / (batches * _EPOCHS)))
    model = SAITS(window, features, **_NETWORK, batch_size=_BATCH, epochs=_EPOCHS, optimizer=optimizer, device="cpu")
    model.fit({"X": windows[tuple(drawn.T)]})
    return model


PEER = Peer(_choices, _fill)
