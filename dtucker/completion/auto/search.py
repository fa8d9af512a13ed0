"""A greedy search among variational fits, in which each trial starts from the best so far."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from dtucker.completion.auto.ranks import Ranks
from dtucker.completion.bayes.directions import grown
from dtucker.completion.bayes.export import posterior_estimate
from dtucker.completion.bayes.posterior import Posterior
from dtucker.completion.bayes.run import Candidate, Run, Stopping, run_sweeps
from dtucker.completion.bayes.start import continued, initial, standard_likelihood
from dtucker.completion.bayes.training import Training
from dtucker.completion.estimate import LEVELS, NORMAL_WIDTHS
from dtucker.completion.held_out import HeldOut
from dtucker.completion.history import Choice
from dtucker.completion.job import Job

# Roots hardly differ from a linear map unless the spread is at least this share of the mean.
_SKEWED = 0.5
# A transform parts the Tucker model from the values, so it must lower the error by this much.
_LEAST_TRANSFORM_GAIN = 0.01
_LEAST_GROWTH_GAIN = 0.002
_LEAST_NATS, _LEAST_NATS_PER_ENTRY = 3.0, 0.005
# Directions that died before the noise variance fell by this factor may have been signal.
_REVIVAL = 5.0
_HEAVY_TAILS, _DEGREES_OF_FREEDOM = 1.3, 4.0


class Search:
    """`run` ends with the best run in `best`, and the reasons in `choices`."""

    best: Run

    def __init__(self, job: Job, training: Training, held_out: HeldOut | None, stopping: Stopping) -> None:
        self.choices: list[Choice] = []
        self._job, self._training, self._held_out, self._stopping = job, training, held_out, stopping
        self._ranks = Ranks(training, job.options.rank)
        self._trials = itertools.count(1)
        self._tried_rank, self._noise_at_growth = self._ranks.first(), 0.5
        self._rank_reason = "it has every direction that carries a signal"

    @property
    def posterior(self) -> Posterior:
        return self.best.best.posterior

    def run(self) -> "Search":
        self._begin()
        self._grow()
        if self._held_out:
            self._try_slice_noise()
            if self._try_heavy_tails():
                self._grow()
        return self

    def rank_choices(self, rank: tuple[int, ...]) -> list[Choice]:
        given = self._job.options.rank
        if given is None:
            return [Choice("rank", str(rank), self._rank_reason)]
        reason = f"{self._rank_reason}, so the rest of the core of rank {given} is zero"
        return [] if rank == given else [Choice("rank in use", str(rank), reason)]

    @property
    def _over(self) -> bool:
        return (
            self._job.supervisor.verdict is not None or self.posterior.relative_noise < self._stopping.exact
        )

    def _begin(self) -> None:
        training, statistics = self._training, self._training.sums.statistics
        if self._job.start:
            self.best = self._run("continuing", continued(self._job.start, training.sums, training.sides))
            self._tried_rank, self._noise_at_growth = (
                self._job.start.core.shape,
                self.posterior.noise_variance,
            )
            return
        uneven = statistics.uneven_mode
        skewed = statistics.minimum >= 0 and statistics.rmse_of(statistics.mean) > _SKEWED * statistics.mean
        scaled_mode = uneven.mode if uneven else None
        self.best = self._fresh(False, None if self._held_out else scaled_mode)
        if self._held_out and uneven and not self._over:
            self._consider_transform(self._fresh(False, scaled_mode))
        if self._held_out and skewed and not self._over:
            self._consider_transform(self._fresh(True, self.posterior.likelihood.scaled_mode))
        if uneven and self.posterior.likelihood.scaled_mode is not None:
            name = training.data.modes[uneven.mode].name
            reason = f"their spreads differ by a factor of {uneven.ratio:,.0f}"
            self.choices.append(
                Choice("scaling", f"a unit and a noise level for each slice of {name}", reason)
            )

    def _fresh(self, root: bool, scaled_mode: int | None) -> Run:
        likelihood, mean = standard_likelihood(self._training.sums, root, scaled_mode)
        name = " of ".join(["square roots"] * root + ["scaled slices"] * (scaled_mode is not None)) or "start"
        return self._run(name, initial(likelihood, mean, self._tried_rank, self._generator()))

    def _consider_transform(self, trial: Run) -> None:
        new, old = trial.best.errors, self.best.best.errors
        assert new and old
        gain, error = new.gain_over(old)
        if gain > max(_LEAST_TRANSFORM_GAIN, error / 2):
            if trial.best.posterior.likelihood.root:
                self.choices.append(Choice("transform", "square root", self._comparison(trial)))
            self.best = trial

    def _grow(self) -> None:
        while not self._over:
            revive = self.posterior.noise_variance < self._noise_at_growth / _REVIVAL
            rank = self._ranks.after(self.posterior, self._tried_rank, revive)
            if rank is None:
                if np.any(
                    np.greater_equal(self.posterior.rank, self._tried_rank)
                    & np.less(self.posterior.rank, self._ranks.ceiling)
                ):
                    self._rank_reason = "a higher one would take too much time or memory"
                return
            start = grown(self.posterior, self._training.sides, rank, self._generator())
            self._tried_rank, self._noise_at_growth = rank, self.posterior.noise_variance
            trial, before = self._run(f"rank {rank}", start), self.best.best
            if self._is_better(trial.best):
                self.best = trial
            if self.best is not trial or not _paid(trial.best, before):
                self._rank_reason = f"growing it to {rank} gained little or nothing"
                return
        if self._job.supervisor.verdict:
            self._rank_reason = "the search had come this far when it was stopped"

    def _try_slice_noise(self) -> None:
        if not self._over and not self.posterior.likelihood.slice_noise:
            self._try_noise("a noise level for each slice", slice_noise=True)

    def _try_heavy_tails(self) -> bool:
        if self._over or not self._held_out:
            return False
        estimate = posterior_estimate(self.posterior, self._training.sides)
        stretch = self._held_out.calibrated(estimate, trust=20).widths / NORMAL_WIDTHS
        if stretch[-1] < _HEAVY_TAILS * stretch[LEVELS == 0.5]:
            return False
        return self._try_noise("heavy tails", degrees_of_freedom=_DEGREES_OF_FREEDOM)

    def _try_noise(self, name: str, **change: Any) -> bool:
        trial = self._run(
            name, replace(self.posterior, likelihood=replace(self.posterior.likelihood, **change))
        )
        found = "slice_noise" not in change or any(
            each.precisions is not None for each in trial.best.posterior.factors
        )
        if not (found and self._is_better(trial.best)):
            return False
        self.choices.append(Choice("noise", name, self._comparison(trial)))
        self.best = trial
        return True

    def _is_better(self, trial: Candidate) -> bool:
        """Validation decides where it can tell the two apart, and the evidence where it cannot."""
        best = self.best.best
        if trial.errors and best.errors:
            gain, error = trial.errors.gain_over(best.errors)
            if abs(gain) > error:
                return gain > 0
        return (trial.bound - best.bound) * len(self._training.data) > _LEAST_NATS

    def _comparison(self, trial: Run) -> str:
        new, old = trial.best.errors, self.best.best.errors
        assert new and old
        reason = f"validation RMSE {new.rmse:.4g}, against {old.rmse:.4g} without"
        return (
            reason if new.rmse < old.rmse else f"it explains the entries better, at a like error ({reason})"
        )

    def _run(self, name: str, start: Posterior) -> Run:
        stage = f"{next(self._trials)}: {name}"
        return run_sweeps(stage, start, self._training, self._held_out, self._stopping)

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng([self._job.options.seed, *self._tried_rank])


def _paid(after: Candidate, before: Candidate) -> bool:
    gain = after.errors.gain_over(before.errors)[0] if after.errors and before.errors else 0.0
    return gain > _LEAST_GROWTH_GAIN or after.bound - before.bound > _LEAST_NATS_PER_ENTRY
