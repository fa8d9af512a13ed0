"""A line of variational fits, in which each trial starts from the best so far."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dtucker.completion.auto.context import FitContext
from dtucker.completion.auto.ranks import Ranks
from dtucker.completion.bayes.directions import Directions, grown
from dtucker.completion.bayes.export import posterior_estimate
from dtucker.completion.bayes.posterior import Posterior
from dtucker.completion.bayes.run import Candidate, Run, Stopping, run_sweeps
from dtucker.completion.bayes.start import continued, for_whole_fibres, initial, standard_likelihood
from dtucker.completion.bayes.training import Training
from dtucker.completion.history import Choice
from dtucker.completion.predictors.estimate import LEVELS, NORMAL_WIDTHS
from dtucker.completion.training.scoring import HeldOut
from dtucker.tensor.ranks import feasible_rank

# Directions that died before the noise variance fell by this factor may have been signal.
REVIVAL = 3.0
DEGREES_OF_FREEDOM = 4.0
# Above this relative error, a fit has found next to nothing.
FAILED = 0.95
# Below this relative noise variance the data is clean, and the trust region is the faster way on.
EXACT = 1e-10
# Tails are heavy if the widest interval needs this much more stretching than the middle one.
_HEAVY_TAILS = 1.3
# With this standard error on a relative gain, one such error is worth as much as the evidence.
_VAGUE = 0.025
_LEAST_GAIN = 0.002
_LEAST_NATS, _LEAST_NATS_PER_ENTRY = 3.0, 0.005


class Form(NamedTuple):
    """The fields of the `Likelihood` with which a line begins, and which of several random starts it has."""

    root: bool = False
    scaled_mode: int | None = None
    degrees_of_freedom: float | None = None
    attempt: int = 0

    def __str__(self) -> str:
        names = ["scaled"] * (self.scaled_mode is not None) + ["roots"] * self.root
        return ", ".join(names + ["heavy tails"] * bool(self.degrees_of_freedom) + ["bayes"])


class Line:
    """`run` is the best so far, and `choices` say how it came about."""

    def __init__(
        self, job: FitContext, training: Training, held_out: HeldOut | None, stopping: Stopping, form: Form
    ) -> None:
        self._job, self._training, self._held_out, self._stopping = job, training, held_out, stopping
        self._ranks = Ranks(training, job.options.rank)
        self.form, self.grown_out = form, False
        self._rank_reason = "it has every direction that carries a signal"
        self.choices: list[Choice] = []
        if job.start:
            start = continued(job.start, training.sums, training.sides)
        else:
            likelihood, mean = standard_likelihood(training.sums, form.root, form.scaled_mode)
            generator = np.random.default_rng([job.options.seed, form.attempt])
            start = initial(likelihood, mean, self._ranks.first(), generator)
        if held_out and held_out.along is not None:
            start = for_whole_fibres(start, held_out.along)
        self.tried_rank, self._noise_at_growth = start.rank, start.noise_variance
        self.run = self._sweep(f"at rank {start.rank}", _with(start, degrees_of_freedom=form.degrees_of_freedom))

    @property
    def best(self) -> Candidate:
        return self.run.best

    @property
    def posterior(self) -> Posterior:
        return self.run.best.posterior

    @property
    def over(self) -> bool:
        return self._job.supervisor.verdict is not None or self.posterior.relative_noise < self._stopping.exact

    @property
    def exact(self) -> bool:
        return self.posterior.relative_noise < EXACT

    @property
    def relative_error(self) -> float | None:
        """The validation error over that of predicting the mean."""
        if not (self._held_out and self.best.errors):
            return None
        baseline = self._held_out.sums.statistics.rmse_of(self._training.sums.statistics.mean)
        return self.best.errors.rmse / (baseline or 1.0)

    def is_better_than(self, other: "Line") -> bool:
        return other._is_beaten_by(self.best)

    def grow(self, most_work: float = math.inf, most_rank: tuple[int, ...] | None = None) -> None:
        """Raise the rank while that pays, or else pause at one of the limits."""
        while not (self.over or self.grown_out):
            revive = self.posterior.noise_variance < self._noise_at_growth / REVIVAL
            rank = self._ranks.after(self.posterior, self.tried_rank, revive)
            if rank is None:
                limited = self._ranks.full_modes(self.posterior, self.tried_rank).any()
                self._settle("a higher one would take too much time or memory" if limited else self._rank_reason)
                return
            if most_rank:
                rank = feasible_rank(rank, np.maximum(most_rank, self.posterior.rank).tolist())
            if self._training.work(rank) > most_work or rank == self.posterior.rank:
                return
            generator = np.random.default_rng([self._job.options.seed, *rank])
            start = grown(self.posterior, self._training.sides, rank, generator)
            raised = np.greater(rank, self.posterior.rank)
            self.tried_rank = tuple(np.where(raised, rank, self.tried_rank).tolist())
            self._noise_at_growth = self.posterior.noise_variance
            trial, before = self._sweep(f"at rank {rank}", start), self.best
            if self._is_beaten_by(trial.best):
                self.run = trial
            if self.run is not trial or not _paid(trial.best, before):
                self._settle(f"growing it to {rank} gained little or nothing")

    def try_slice_noise(self) -> None:
        """This comes late: at a low rank, the slices with the most signal would pass for the noisiest."""
        if not self.over:
            trial = self._sweep("with noise by slice", _with(self.posterior, slice_noise=True))
            if trial.best.posterior.has_slice_noise and self._is_beaten_by(trial.best):
                self.run = trial

    def try_heavy_tails(self) -> bool:
        if self.over or not self._held_out:
            return False
        estimate = posterior_estimate(self.posterior, self._training.sides)
        stretch = self._held_out.calibrated(estimate, trust=20).widths / NORMAL_WIDTHS
        if stretch[-1] < _HEAVY_TAILS * stretch[LEVELS == 0.5]:
            return False
        trial = self._sweep("with heavy tails", _with(self.posterior, degrees_of_freedom=DEGREES_OF_FREEDOM))
        if self._is_beaten_by(trial.best):
            self.choices.append(Choice("noise", "heavy tails", self.comparison(trial.best)))
            self.run = trial
        return self.run is trial

    def rank_choices(self, rank: tuple[int, ...]) -> list[Choice]:
        given = self._job.options.rank
        reason = self._rank_reason if self.grown_out or not self._job.supervisor.verdict else "the search stopped there"
        if given is None:
            return [Choice("rank", str(rank), reason)]
        reason = f"{reason}, so the rest of the core of rank {given} is zero"
        return [] if rank == given else [Choice("rank in use", str(rank), reason)]

    def comparison(self, trial: Candidate) -> str:
        """Why a trial is to replace this line's best."""
        new, old = trial.errors, self.best.errors
        assert new and old
        reason = f"validation RMSE {new.rmse:.4g}, against {old.rmse:.4g} without"
        return reason if new.rmse < old.rmse else f"it explains the entries better on the whole ({reason})"

    def _settle(self, reason: str) -> None:
        """End the growth, and drop the directions that look like chance: sweeps wear those down too slowly."""
        self._rank_reason, self.grown_out = reason, not self._job.supervisor.verdict
        directions = Directions(self.posterior, self._training.sides)
        if not self.over and (rank := directions.clear_rank()) != self.posterior.rank:
            trial = self._sweep(f"back at rank {rank}", directions.truncated(rank))
            if trial.best.bound > self.best.bound and not self.best.beats(trial.best, 2.0):
                self.run = trial

    def _is_beaten_by(self, trial: Candidate) -> bool:
        """Validation decides, but the less sure it is, the more a trial with more evidence may lose there."""
        more_evidence = (trial.bound - self.best.bound) * len(self._training.data) > _LEAST_NATS
        if not (trial.errors and self.best.errors):
            return more_evidence
        gain, error = trial.errors.gain_over(self.best.errors)
        return gain > (-error * min(error / _VAGUE, 2.0) if more_evidence else min(error, _LEAST_GAIN))

    def _sweep(self, name: str, start: Posterior) -> Run:
        stage = self._job.supervisor.next_stage(f"{self.form} {name}")
        return run_sweeps(stage, start, self._training, self._held_out, self._stopping)


def _with(posterior: Posterior, **likelihood: Any) -> Posterior:
    return replace(posterior, likelihood=replace(posterior.likelihood, **likelihood))


def _paid(after: Candidate, before: Candidate) -> bool:
    gain = after.errors.gain_over(before.errors)[0] if after.errors and before.errors else 0.0
    return gain > _LEAST_GAIN or after.bound - before.bound > _LEAST_NATS_PER_ENTRY
