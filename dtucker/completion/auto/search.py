"""A greedy search among variational fits, in which each trial starts from the best so far."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from dtucker.completion.auto.ranks import Ranks
from dtucker.completion.bayes.directions import Directions, grown
from dtucker.completion.bayes.export import posterior_estimate
from dtucker.completion.bayes.posterior import Posterior
from dtucker.completion.bayes.run import Candidate, Run, Stopping, run_sweeps
from dtucker.completion.bayes.start import continued, initial, standard_likelihood
from dtucker.completion.bayes.training import Training
from dtucker.completion.estimate import LEVELS, NORMAL_WIDTHS
from dtucker.completion.held_out import HeldOut
from dtucker.completion.history import Choice
from dtucker.completion.job import Job
from dtucker.tensor.ranks import feasible_rank

# Roots hardly differ from a linear map unless the spread is at least this share of the mean.
_SKEWED = 0.5
# Rival transforms are compared once each has grown to this much work in a sweep.
_RACING_WORK = 3e8
# A transform parts the Tucker model from the values, so it must lower the error by this much.
_LEAST_TRANSFORM_GAIN = 0.01
_LEAST_GROWTH_GAIN = 0.002
_LEAST_NATS, _LEAST_NATS_PER_ENTRY = 3.0, 0.005
# Directions that died before the noise variance fell by this factor may have been signal.
_REVIVAL = 3.0
_HEAVY_TAILS, _DEGREES_OF_FREEDOM = 1.3, 4.0


def search(job: Job, training: Training, held_out: HeldOut | None, stopping: Stopping) -> "Line":
    """Choose how to transform the values, then the rank, then the kind of noise."""
    statistics = training.sums.statistics
    uneven = statistics.uneven_mode

    racing = held_out is not None and job.start is None
    best = Line(job, training, held_out, stopping, False, uneven.mode if uneven and not racing else None)
    best.grow(_RACING_WORK)
    # Where the first line could have grown on, a rival must not win just by getting further.
    finish_line = None if best.grown_out else best.tried_rank

    def begin(root: bool, scaled_mode: int | None) -> Line:
        line = Line(job, training, held_out, stopping, root, scaled_mode)
        line.grow(math.inf if finish_line else _RACING_WORK, finish_line)
        return line

    if racing and uneven and not best.over:
        best = best.or_better(begin(False, uneven.mode))
    skewed = statistics.minimum >= 0 and statistics.rmse_of(statistics.mean) > _SKEWED * statistics.mean
    if racing and skewed and not best.over:
        best = best.or_better(begin(True, best.posterior.likelihood.scaled_mode))
    if uneven and best.posterior.likelihood.scaled_mode == uneven.mode:
        chosen = f"each slice of {training.data.modes[uneven.mode].name} in its own units"
        best.choices.append(Choice("scaling", chosen, f"their spreads differ by a factor of {uneven.ratio:,.0f}"))
    best.grow()
    best.trim()
    if held_out:
        best.try_slice_noise()
        if best.try_heavy_tails():
            best.grow()
    return best


class Line:
    """A line of fits under one transform. `run` is the best so far, and `choices` say how it came about."""

    def __init__(
        self,
        job: Job,
        training: Training,
        held_out: HeldOut | None,
        stopping: Stopping,
        root: bool,
        scaled_mode: int | None,
    ) -> None:
        self._job, self._training, self._held_out, self._stopping = job, training, held_out, stopping
        self._ranks = Ranks(training, job.options.rank)
        self._name = ", ".join(["scaled"] * (scaled_mode is not None) + ["roots"] * root + ["bayes"])
        self._rank_reason, self.grown_out = "it has every direction that carries a signal", False
        self.choices: list[Choice] = []
        if job.start:
            start = continued(job.start, training.sums, training.sides)
        else:
            likelihood, mean = standard_likelihood(training.sums, root, scaled_mode)
            start = initial(likelihood, mean, self._ranks.first(), np.random.default_rng(job.options.seed))
        self.tried_rank, self._noise_at_growth = start.rank, start.noise_variance
        self.run = self._sweep(f"at rank {start.rank}", start)

    @property
    def posterior(self) -> Posterior:
        return self.run.best.posterior

    @property
    def over(self) -> bool:
        return self._job.supervisor.verdict is not None or self.posterior.relative_noise < self._stopping.exact

    def or_better(self, other: "Line") -> "Line":
        new, old = other.run.best.errors, self.run.best.errors
        assert new and old
        gain, error = new.gain_over(old)
        if gain <= max(_LEAST_TRANSFORM_GAIN, error / 2):
            return self
        if other.posterior.likelihood.root:
            other.choices.append(Choice("transform", "square root", self._comparison(other.run)))
        return other

    def grow(self, most_work: float = math.inf, most_rank: tuple[int, ...] | None = None) -> None:
        """Raise the rank while that pays, or else pause at one of the limits."""
        while not (self.over or self.grown_out):
            revive = self.posterior.noise_variance < self._noise_at_growth / _REVIVAL
            rank = self._ranks.after(self.posterior, self.tried_rank, revive)
            if rank is None:
                if self._ranks.full_modes(self.posterior, self.tried_rank).any():
                    self._rank_reason = "a higher one would take too much time or memory"
                self.grown_out = True
                return
            if most_rank:
                rank = feasible_rank(rank, np.maximum(most_rank, self.posterior.rank).tolist())
            if self._training.work(rank) > most_work or rank == self.posterior.rank:
                return
            generator = np.random.default_rng([self._job.options.seed, *rank])
            start = grown(self.posterior, self._training.sides, rank, generator)
            self.tried_rank, self._noise_at_growth = rank, self.posterior.noise_variance
            trial, before = self._sweep(f"at rank {rank}", start), self.run.best
            if self._is_better(trial.best):
                self.run = trial
            if self.run is not trial or not _paid(trial.best, before):
                self._rank_reason, self.grown_out = f"growing it to {rank} gained little or nothing", True

    def trim(self) -> None:
        """Drop the directions that look like chance. Sweeps alone would take very long to wear them down."""
        directions = Directions(self.posterior, self._training.sides)
        if not self.over and (rank := directions.clear_rank()) != self.posterior.rank:
            trial = self._sweep(f"back at rank {rank}", directions.truncated(rank))
            if not (self.run.best.clearly_beats(trial.best) or self.run.best.bound > trial.best.bound):
                self.run = trial

    def try_slice_noise(self) -> None:
        if not self.over:
            self._try_noise("a noise level for each slice", slice_noise=True)

    def try_heavy_tails(self) -> bool:
        if self.over or not self._held_out:
            return False
        estimate = posterior_estimate(self.posterior, self._training.sides)
        stretch = self._held_out.calibrated(estimate, trust=20).widths / NORMAL_WIDTHS
        if stretch[-1] < _HEAVY_TAILS * stretch[LEVELS == 0.5]:
            return False
        before = self.posterior.noise_variance
        if not self._try_noise("heavy tails", degrees_of_freedom=_DEGREES_OF_FREEDOM):
            return False
        # Outliers that are now set aside may have hidden further directions.
        self.grown_out &= self.posterior.noise_variance > before / _REVIVAL
        return True

    def rank_choices(self, rank: tuple[int, ...]) -> list[Choice]:
        given = self._job.options.rank
        reason = "the search was stopped there" if self._job.supervisor.verdict else self._rank_reason
        if given is None:
            return [Choice("rank", str(rank), reason)]
        reason = f"{reason}, so the rest of the core of rank {given} is zero"
        return [] if rank == given else [Choice("rank in use", str(rank), reason)]

    def _try_noise(self, name: str, **change: Any) -> bool:
        start = replace(self.posterior, likelihood=replace(self.posterior.likelihood, **change))
        trial = self._sweep(f"with {name}", start)
        if not (trial.best.posterior.uneven_noise and self._is_better(trial.best)):
            return False
        self.choices.append(Choice("noise", name, self._comparison(trial)))
        self.run = trial
        return True

    def _is_better(self, trial: Candidate) -> bool:
        """Validation decides where it can tell the two apart, and the evidence where it cannot."""
        best = self.run.best
        if trial.errors and best.errors:
            gain, error = trial.errors.gain_over(best.errors)
            if abs(gain) > error:
                return gain > 0
        return (trial.bound - best.bound) * len(self._training.data) > _LEAST_NATS

    def _comparison(self, trial: Run) -> str:
        new, old = trial.best.errors, self.run.best.errors
        assert new and old
        reason = f"validation RMSE {new.rmse:.4g}, against {old.rmse:.4g} without"
        return reason if new.rmse < old.rmse else f"it explains the entries better on the whole ({reason})"

    def _sweep(self, name: str, start: Posterior) -> Run:
        stage = self._job.supervisor.next_stage(f"{self._name} {name}")
        return run_sweeps(stage, start, self._training, self._held_out, self._stopping)


def _paid(after: Candidate, before: Candidate) -> bool:
    gain = after.errors.gain_over(before.errors)[0] if after.errors and before.errors else 0.0
    return gain > _LEAST_GROWTH_GAIN or after.bound - before.bound > _LEAST_NATS_PER_ENTRY
