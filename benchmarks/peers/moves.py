"""For each peer, where its tuning starts and which settings it changes, after the peer's own documentation."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from benchmarks.peers.matrix_peers import Cmfrec, Surprise
from benchmarks.peers.runner import Contender
from benchmarks.peers.tensor_peers import GCP, SampledGCP, TensorLyCP, TensorLyTucker
from benchmarks.problems import Problem

Move = Callable[[Any], Contender]

_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 40, 60, 80, 100, 150, 200, 300, 400, 600, 1000)
_FINE = tuple(float(f"{digits}e{power}") for power in range(-7, 4) for digits in (1, 1.5, 2, 3, 5, 7))
_COARSE = _FINE[::3]


def starts(peer: Contender, problem: Problem) -> list[Contender]:
    """The peer as it stands, and other forms of it that no one move would reach."""
    match peer:
        case Cmfrec(scale_lam=False):  # What its documentation gives for MovieLens 10M, with its advice on speed.
            return [peer, replace(peer, scale_lam=True, penalty=0.05, finalize_chol=False)]
        case GCP(rank) if len(problem.values) < math.prod(problem.shape) / 10:
            return [peer, SampledGCP(rank, 0.01)]
    return [peer]


def moves(peer: Contender, problem: Problem, planted: bool) -> list[Move]:
    """Tucker models keep a `planted` rank."""
    positive = bool(problem.values.min() >= 0)
    losses = ["Gaussian", *["non-negative"] * positive, *["Poisson"] * (positive and not planted)]
    match peer:
        case TensorLyTucker(sweeps=None):
            modes = range(len(problem.shape))
            groups = [] if planted else [modes, *([mode] for mode in modes if len(modes) > 2)]
            ranks = [partial(_tucker_rank, group, way, problem.shape) for group in groups for way in (1, -1)]
            return [*_flips("single"), *ranks, *_flips("centered", "masked_start")]
        case TensorLyCP():
            # The penalty is beside a product of Gram matrices, which grows with the array's norm.
            order, norm = len(problem.shape), math.sqrt(math.prod(problem.shape) * (problem.values**2).mean())
            unit = norm ** (2 - 2 / order)
            penalties = [float(f"{unit * 10**power:.0e}") for power in (-6, -5, -4, -3, -2, -1)]
            return [
                *_flips("linesearch", "single", "centered"),
                *_each("init", ("random", "svd")),
                *_each("l2_reg", penalties[2:3] * (peer.l2_reg < penalties[0])),
                *_steps("l2_reg", penalties),
                *_steps("rank", _COUNTS),
            ]
        case GCP():
            return [*_each("loss", losses), *_steps("rank", _COUNTS), *_steps("memory", (10, 30))]
        case SampledGCP():
            batches, epochs = _steps("batch", (250, 1000, 4000, 16_000, 64_000)), _steps("epoch", (50, 200, 1000))
            return [*_steps("rate", _COARSE), *batches, *_steps("rank", _COUNTS), *epochs, *_each("loss", losses[:2])]
        case Cmfrec():
            return [
                lambda peer: replace(peer, cg_steps=0, finalize_chol=False),
                *_matrix_moves(peer, problem),
                *_steps("w_implicit", (0, 0.1, 0.25, 0.5, 1, 2)),
                *_each("cg_steps", (3, 2)),
                lambda peer: replace(peer, finalize_chol=peer.cg_steps > 0 and not peer.finalize_chol),
                *_flips(*["use_float"] * planted),
            ]
        case Surprise():
            # A rate and the sweeps that it needs go together.
            paces = [
                lambda peer, way=way: _step("rate", _FINE, -way, _step("sweeps", _COUNTS, way, peer)) for way in (1, -1)
            ]
            own = [*_steps("init_std_dev", _COARSE[:16]), *_steps("rate", _FINE), *paces]
            return [*_matrix_moves(peer, problem), *own]
    return []


def _matrix_moves(peer: Cmfrec | Surprise, problem: Problem) -> list[Move]:
    modes = range(len(problem.shape))
    # Ratings are users × films. Other arrays are unfolded, in any way.
    unfolded = len(peer.rows + peer.columns) > 2
    sides = [rows for size in range(1, len(modes) // 2 + 1) for rows in itertools.combinations(modes, size)] * unfolded
    return [
        *(partial(replace, rows=rows, columns=tuple(mode for mode in modes if mode not in rows)) for rows in sides),
        *_steps("penalty", _FINE),
        *_steps("rank", _COUNTS),
        *_steps("sweeps", _COUNTS),
        *[lambda peer: replace(peer, biases=not peer.biases, bias_share=1)] * peer.standardize,
        *(
            lambda peer, move=move: move(peer) if peer.biases else peer
            for move in _steps("bias_share", (0.01, 0.1, 0.3, 1, 3, 10))
        ),
    ]


def _next(value: float, ladder: Sequence[float], way: int) -> Any:
    """The nearest rung above or below, or else the value."""
    return next((rung for rung in ladder[::way] if way * rung > way * value), value)


def _step(name: str, ladder: Sequence[float], way: int, peer: Any) -> Contender:
    return replace(peer, **{name: _next(getattr(peer, name), ladder, way)})


def _steps(name: str, ladder: Sequence[float]) -> list[Move]:
    return [partial(_step, name, ladder, way) for way in (1, -1)]


def _each(name: str, values: Sequence[Any]) -> list[Move]:
    return [partial(replace, **{name: value}) for value in values]


def _flips(*names: str) -> list[Move]:
    return [lambda peer, name=name: replace(peer, **{name: not getattr(peer, name)}) for name in names]


def _tucker_rank(modes: Sequence[int], way: int, shape: tuple[int, ...], peer: TensorLyTucker) -> Contender:
    rank = [_next(each, _COUNTS, way) if mode in modes else each for mode, each in enumerate(peer.rank)]
    return replace(peer, rank=tuple(map(min, rank, shape)))
