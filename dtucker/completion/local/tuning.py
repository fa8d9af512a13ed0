"""Tune a covariance so that it predicts held-out entries, by gradient steps on a few small tiles.

Let y be a completed box, A its precision, g the loss's slope at the held-out cells, and w = A_gg⁻¹ g. A change dK of
the covariance changes the loss by (Aw)ᵀ dK (Ay). So one more solve gives the gradient by all parameters.
"""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import cycle

import numpy as np
from scipy.special import expit

from dtucker.completion.local.covariance import Boxes, Covariance
from dtucker.completion.local.kronecker import MOST_STEPS, PRECISION
from dtucker.completion.local.slices import logs_at
from dtucker.completion.local.tiles import positions
from dtucker.completion.neighbors.known import Box
from dtucker.tensor.products import Array, unfold

# Adam's rate, which falls to zero over the last steps, and the memories of its two averages.
_RATE, _FALLING_SHARE, _MEMORIES = 0.5, 0.6, (0.6, 0.9)
# A parameter whose slope is under this share of the usual one moves more slowly.
_SLIGHT_SLOPE = 0.03
# The loss is quadratic up to this many mean errors, and linear beyond.
_KNEE = 2.0
# A rough solve takes this many steps of conjugate gradients, over the root of the share of cells that are known.
_ROUGH_STEPS = 10


@dataclass(eq=False)
class Patch:
    """A small tile with the held-out entries in it."""

    box: Box
    residuals: Array
    """Its gaps keep the last solution, from which the next one starts."""
    gaps: Array
    held: Array
    """Numbers of cells in the flattened box."""
    held_residuals: Array
    held_weights: Array
    held_alone: Array = field(default_factory=lambda: np.empty(0))
    """The low-rank model's own misses there."""
    adjoint: Array | None = None
    """The last one, from which the next one starts."""

    @classmethod
    def stacked(cls, patches: Sequence["Patch"]) -> "Patch":
        """For patches with the same covariance. One solve then serves all, which saves Python's time."""
        residuals, gaps = (np.array(each) for each in zip(*((p.residuals, p.gaps) for p in patches), strict=True))
        held = [
            (p.held + number * p.gaps.size, p.held_residuals, p.held_weights, p.held_alone)
            for number, p in enumerate(patches)
        ]
        return cls(patches[0].box, residuals, gaps, *map(np.concatenate, zip(*held, strict=True)))

    @property
    def rough_steps(self) -> int:
        """Enough, since each solve goes on from the one before."""
        return min(round(_ROUGH_STEPS / math.sqrt(1 - self.gaps.mean() or 1.0)), MOST_STEPS)

    def solved_misses(self, boxes: Boxes) -> Array:
        self.residuals = boxes.completed(self.box, self.residuals, self.gaps, self.rough_steps)
        return self.residuals.take(self.held) - self.held_residuals


def stacks(covariance: Covariance, patches: Sequence[Patch]) -> list[Patch]:
    """Of those that have held-out entries."""
    alike = defaultdict(list)
    for patch in (each for each in patches if len(each.held)):
        alike[covariance.likeness_key(patch.box)].append(patch)
    return list(map(Patch.stacked, alike.values()))


def misses(covariance: Covariance, patches: Sequence[Patch]) -> Array:
    boxes = Boxes(covariance)
    return np.concatenate([patch.solved_misses(boxes) for patch in patches])


def tuned(
    covariance: Covariance, batches: Sequence[Sequence[Patch]], steps: int, deadline: float = math.inf
) -> Covariance:
    """By Adam (Kingma and Ba 2015), until the `deadline` on the monotonic clock at the latest."""
    turns = cycle(filter(None, batches))
    (mean, square), (short, long), error = np.zeros((2, len(covariance.vector))), _MEMORIES, None
    began = time.monotonic()
    for step, batch in zip(range(1, steps + 1), turns, strict=False):
        if (now := time.monotonic()) >= deadline:
            break
        boxes = Boxes(covariance, slopes=True)
        missed = [patch.solved_misses(boxes) for patch in batch]
        own = float(np.mean(np.abs(np.concatenate(missed))))
        if not (error := own if error is None else short * error + (1 - short) * own):
            break
        slopes = [p.held_weights * each / np.hypot(_KNEE * error, each) for p, each in zip(batch, missed, strict=True)]
        found = gradient(boxes, batch, slopes)
        mean += (1 - short) * (found - mean)
        square += (1 - long) * (found**2 - square)
        sizes = np.sqrt(square / (1 - long**step))
        done = max((step - 1) / steps, (now - began) / (deadline - began))
        rate = _RATE * min((1 - done) / _FALLING_SHARE, 1.0)
        change = rate * mean / (1 - short**step) / (sizes + _SLIGHT_SLOPE * sizes.mean() + 1e-300)
        covariance = replace(covariance, vector=covariance.vector - change)
    return covariance


def gradient(boxes: Boxes, patches: Sequence[Patch], slopes: Sequence[Array]) -> Array:
    """Of a loss with these slopes by the misses of solved patches."""
    covariance, vector = boxes.covariance, np.zeros(len(boxes.covariance.vector))
    found, given = covariance.split(vector), covariance.parameters
    by_matrix: dict[tuple[tuple[int, bytes], int], Array | float] = defaultdict(float)
    for patch, own in zip(patches, slopes, strict=True):
        system, scales, keys = boxes.on(patch.box), covariance.scales(patch.box), boxes.keys(patch.box)
        size = float(np.abs(patch.residuals).max()) or 1.0
        values = (patch.residuals / scales / size).astype(PRECISION)
        by_cell = scales * np.bincount(patch.held, own, values.size).reshape(values.shape)
        patch.adjoint = system.solve(by_cell, patch.gaps, patch.adjoint, patch.rough_steps)
        left, right = (system.in_basis(each) / system.eigenvalues for each in (patch.adjoint, values))
        found.log_noise[0] += size * float(np.vdot(left, right))
        by_log_scale = system.from_basis(left) * values
        for mode, (key, span) in enumerate(zip(keys, patch.box, strict=True)):
            axis, logs = mode - len(keys), logs_at(covariance.slices[mode].log_sizes, positions(span))
            found.scaling[mode] += size * logs @ unfold(by_log_scale, axis).sum(1)
            lefts = unfold(left, axis)
            for term in range(len(covariance.variances)):
                others = [each.values[term] for each in system.modes]
                others[mode] = np.ones(1, PRECISION)
                rights = unfold(right * reduce(np.multiply.outer, others), axis)
                by_matrix[key, term] += size * (lefts @ rights.T).astype(float)
    for (key, term), rotated in by_matrix.items():
        spectra, terms = boxes.sides[key]
        slope = covariance.variances[term] * spectra.basis @ rotated @ spectra.transposed
        found.modes[key[0]][term] += [np.vdot(slope, each) for each in terms[term].slopes]
        found.terms[term] += np.vdot(slope, terms[term].matrix) / len(found.modes)
    # The rest is the chain rule for logits and logarithms.
    found.terms[:] -= covariance.variances * found.terms.sum()
    found.scaling[:] *= expit(given.scaling) * expit(-given.scaling)
    found.log_noise[:] *= np.exp(given.log_noise)
    return vector
