"""A series of variational fits of one kind of model, in which each trial starts from the best so far."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtucker.completion.auto.context import FitContext
from dtucker.completion.auto.ranks import Ranks
from dtucker.completion.bayes.directions import Directions, grown
from dtucker.completion.bayes.export import posterior_estimate
from dtucker.completion.bayes.pattern import Pattern
from dtucker.completion.bayes.posterior import Posterior
from dtucker.completion.bayes.run import Candidate, Stopping, SweepRun, run_sweeps
from dtucker.completion.bayes.start import continued, for_whole_fibres, initial, standardize
from dtucker.completion.bayes.training import Training
from dtucker.completion.history import Choice
from dtucker.completion.likelihoods import Family, Gaussian, Likelihood, NegativeBinomial, Poisson, StudentT
from dtucker.completion.predictors.estimate import LEVELS, NORMAL_WIDTHS, Estimate
from dtucker.completion.statistics import inner_mean
from dtucker.completion.training.scoring import Validation
from dtucker.tensor.ranks import feasible_rank


class ModelSpec(NamedTuple):
    """The model that a search begins with. `attempt` numbers its random starts."""

    likelihood: Likelihood = Gaussian()
    noise: Likelihood | None = None
    """Replaces the noise of `likelihood`, or that of an earlier model which the search continues."""
    attempt: int = 0

    def __str__(self) -> str:
        return ", ".join(filter(None, [self.likelihood.label, self.noise.label if self.noise else "", "bayes"]))


class RankSearch:
    """`run` is the best so far, and `choices` say how it came about."""

    def __init__(
        self,
        context: FitContext,
        training: Training,
        validation: Validation | None,
        stopping: Stopping,
        spec: ModelSpec,
    ) -> None:
        if validation and isinstance(spec.likelihood, Family):
            validation = replace(validation, measure=spec.likelihood)
        self._context, self._training, self.validation, self._stopping = context, training, validation, stopping
        self._settings, self._ranks = context.settings, Ranks(training, context.rank, stopping.patient_work < math.inf)
        self.spec, self.growth_ended = spec, False
        self._rank_reason = "it has every direction that carries a signal"
        self.choices: list[Choice] = []
        if context.start:
            start = continued(context.start, training.sums, training.sides)
        else:
            observation, mean = standardize(training.sums, spec.likelihood)
            generator = np.random.default_rng([context.options.seed, spec.attempt])
            start = initial(observation, mean, self._ranks.first(), generator)
        if validation and validation.along is not None and self._settings.fibre_shrinkage:
            start = for_whole_fibres(start, validation.along)
        self.tried_rank, self._noise_at_growth = start.rank, start.latent_noise
        self.run = self._sweep(f"at rank {start.rank}", start.with_noise(spec.noise) if spec.noise else start)

    @property
    def best(self) -> Candidate:
        return self.run.best

    @property
    def posterior(self) -> Posterior:
        return self.run.best.posterior

    @property
    def family(self) -> Family | None:
        """With what it has learned."""
        return found if isinstance(found := self.posterior.observation.likelihood, Family) else None

    def estimate(self) -> Estimate:
        return posterior_estimate(self.posterior, self._training.sides)

    @property
    def must_stop(self) -> bool:
        return self._context.monitor.stop_reason is not None or self.posterior.relative_noise < self._stopping.exact

    @property
    def exact(self) -> bool:
        return self.posterior.relative_noise < self._settings.exact_noise

    @property
    def relative_error(self) -> float | None:
        """The validation error over that of predicting the mean. For a family, errors are roots of deviances."""
        if not (self.validation and self.best.errors):
            return None
        if self.family:
            mean = inner_mean(self._training.sums.statistics, self.family.highest)
            return math.sqrt(self.best.errors.groups[0].sum() / (self.validation.deviance_of(mean) or 1.0))
        baseline = self.validation.sums.statistics.rmse_of(self._training.sums.statistics.mean)
        return self.best.errors.rmse / (baseline or 1.0)

    def accepts(self, trial: Candidate) -> bool:
        """Whether a trial is better than `best`: by its validation error or, without validation, by its ELBO.

        A trial with a higher ELBO may lose k standard errors on validation. k grows with the standard error, up to 2.
        """
        settings = self._settings
        higher_elbo = (trial.elbo - self.best.elbo) * len(self._training.data) > settings.least_nats
        if not (trial.errors and self.best.errors):
            return higher_elbo
        gain, error = trial.errors.gain_over(self.best.errors)
        if higher_elbo:
            return gain > -error * min(error / settings.tolerated_error, 2.0)
        return gain > min(error, settings.least_gain)

    def grow(
        self,
        most_work: float = math.inf,
        most_rank: tuple[int, ...] | None = None,
        paid: Callable[[Estimate], bool] | None = None,
    ) -> None:
        """Raise the rank while that gains enough, or else pause at one of the limits.

        Before each step, `paid` says whether the last one gained anything that a local field does not. It is not asked
        while the noise is falling fast, since the next step may then find the whole rank.
        """
        while not (self.must_stop or self.growth_ended):
            regrow = self.posterior.latent_noise < self._noise_at_growth / self._settings.regrowth_ratio
            rank = self._ranks.after(self.posterior, self.tried_rank, regrow)
            if rank is None:
                limited = self._ranks.full_modes(self.posterior, self.tried_rank).any()
                self._end_growth("a higher one would take too much time or memory" if limited else self._rank_reason)
                return
            wanted = rank
            if most_rank:
                rank = feasible_rank(rank, np.maximum(most_rank, self.posterior.rank).tolist())
            # Regaining directions that were dropped is no new work. A rival with all of them would win unfairly.
            if (
                self._training.work(rank) > max(most_work, self._training.work(self.tried_rank))
                or rank == self.posterior.rank
            ):
                return
            if paid and not regrow and not paid(self.estimate()):
                self._end_growth("beside the local field, a higher rank gains little or nothing")
                return
            generator = np.random.default_rng([self._context.options.seed, *rank])
            start = grown(self.posterior, self._training.sides, rank, generator)
            raised = np.greater(rank, self.posterior.rank)
            self.tried_rank = tuple(np.where(raised, rank, self.tried_rank).tolist())
            self._noise_at_growth = self.posterior.latent_noise
            trial, before = self._sweep(f"at rank {rank}", start), self.best
            if self.accepts(trial.best):
                self.run = trial
            if self.run is not trial or not self._gained_since(before):
                if rank != wanted:  # A step that was cut short says nothing of the whole one.
                    return
                self._end_growth(f"growing it to {rank} gained little or nothing")

    def try_patterns(self, patterns: Mapping[int, Pattern]) -> None:
        """They stay with the training entries if their trial is accepted."""
        training, settings = self._training, self._settings
        before = self.posterior.with_priors_for(training.sides)
        training.use_patterns(patterns)
        start = self.posterior.with_priors_for(training.sides)
        nats = sum(
            new.prior.log_density - old.prior.log_density
            for new, old in zip(start.factors, before.factors, strict=True)
        )
        if nats > max(settings.least_nats, settings.least_pattern_nats * len(training.data)):
            # With better priors, directions that were too weak may carry a signal.
            if (rank := tuple(np.maximum(self._ranks.first(), start.rank).tolist())) != start.rank:
                start = grown(start, training.sides, rank, np.random.default_rng([self._context.options.seed, *rank]))
            trial = self._sweep("with the pattern of entries", start)
            if self.accepts(trial.best):
                names = " and ".join(training.data.modes[number].name for number in patterns)
                self.choices.append(
                    Choice("features", f"which entries exist, for {names}", self.comparison(trial.best))
                )
                self.run, self.tried_rank, self.growth_ended = trial, start.rank, False
                return
        training.use_patterns({})

    def try_poisson(self) -> None:
        """In place of a negative binomial, unless that explains the entries clearly better."""
        if isinstance(self.family, NegativeBinomial) and not self.must_stop:
            observation = replace(self.posterior.observation, likelihood=Poisson())
            trial = self._sweep("as Poisson counts", replace(self.posterior, observation=observation), sweeps=2)
            count, mean = len(self._training.data), self._training.sums.statistics.mean
            least = max(self._settings.least_nats / count, self._settings.least_overdispersion_nats * min(mean, 1.0))
            plain = trial.best.posterior.noise_variance == 1
            if plain and self.best.elbo - trial.best.elbo < least and not self.best.beats(trial.best, 2.0):
                self.run = replace(trial, status=self.run.status)
                self.choices = [
                    replace(each, chosen=Poisson.name) if each.subject == "likelihood" else each
                    for each in self.choices
                ]

    def try_slice_noise(self) -> None:
        """Call this after `grow`: at a low rank, the slices with the most signal would seem to be the noisiest."""
        if self._settings.slice_noise and not self.must_stop:
            observation = replace(self.posterior.observation, slice_noise=True)
            trial = self._sweep("with noise by slice", replace(self.posterior, observation=observation))
            if trial.best.posterior.has_slice_noise and self.accepts(trial.best):
                self.run = trial

    def try_heavy_tails(self) -> Likelihood | None:
        """The new noise, if the residuals call for it and its trial is accepted."""
        if self.must_stop or not (self.validation and self._settings.heavy_tails):
            return None
        stretch = self.validation.calibrated(self.estimate(), prior_entries=20).widths / NORMAL_WIDTHS
        if stretch[-1] < self._settings.heavy_tail_ratio * stretch[LEVELS == 0.5]:
            return None
        noise = StudentT(self._settings.degrees_of_freedom)
        trial = self._sweep("with heavy tails", self.posterior.with_noise(noise))
        if not self.accepts(trial.best):
            return None
        self.choices.append(Choice("noise", "heavy tails", self.comparison(trial.best)))
        self.run = trial
        return noise

    def rank_choices(self, rank: tuple[int, ...]) -> list[Choice]:
        given, cut_short = self._context.rank, self._context.monitor.stop_reason and not self.growth_ended
        reason = "the search stopped there" if cut_short else self._rank_reason
        if given is None:
            return [Choice("rank", str(rank), reason)]
        reason = f"{reason}, so the rest of the core of rank {given} is zero"
        return [] if rank == given else [Choice("rank in use", str(rank), reason)]

    def comparison(self, trial: Candidate) -> str:
        """Why a trial is to replace `best`."""
        new, old = trial.errors, self.best.errors
        assert new and old
        reason = f"validation RMSE {new.rmse:.4g}, against {old.rmse:.4g} without"
        return reason if new.rmse < old.rmse else f"it explains the entries better on the whole ({reason})"

    def _end_growth(self, reason: str) -> None:
        self._rank_reason, self.growth_ended = reason, not self._context.monitor.stop_reason
        if self.must_stop or not self._settings.final_pruning:
            return
        directions = Directions(self.posterior, self._training.sides)
        if (rank := directions.clear_rank()) != self.posterior.rank:
            trial = self._sweep(f"back at rank {rank}", directions.truncated(rank))
            if trial.best.elbo > self.best.elbo and not self.best.beats(trial.best, 2.0):
                self.run = trial

    def _gained_since(self, before: Candidate) -> bool:
        after, settings = self.best, self._settings
        gain = after.errors.gain_over(before.errors)[0] if after.errors and before.errors else 0.0
        return gain > settings.least_gain or after.elbo - before.elbo > settings.least_nats_per_entry

    def _sweep(self, name: str, start: Posterior, sweeps: int | None = None) -> SweepRun:
        stage = self._context.monitor.next_stage(f"{self.spec} {name}")
        stopping = replace(self._stopping, max_sweeps=sweeps or self._stopping.max_sweeps)
        return run_sweeps(stage, start, self._training, self.validation, stopping)
