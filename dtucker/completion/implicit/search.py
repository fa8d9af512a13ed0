"""Choose the penalty, the confidence, the rank and the contexts by how well held-out events are ranked."""

import math
from collections.abc import Callable
from dataclasses import replace

from dtucker.completion.history import Choice
from dtucker.completion.implicit.blocks import estimate_of_blocks
from dtucker.completion.implicit.held_out import Judge
from dtucker.completion.implicit.trainer import Trainer, Trial
from dtucker.completion.implicit.widths import Widths
from dtucker.completion.search_settings import EventSettings
from dtucker.tensor.products import Array

Change = Callable[[Trial], Trial | None]


class Search:
    """A greedy walk, in which each trial starts from the `best` so far."""

    def __init__(self, trainer: Trainer, judge: Judge, widths: Widths, settings: EventSettings, first: Trial) -> None:
        self._trainer, self._judge, self._widths, self._settings = trainer, judge, widths, settings
        self.best, self.scores = first, self._scores(first)
        self.choices: list[Choice] = []

    def run(self, values_vary: bool) -> None:
        settings = self._settings
        if len(self.best.blocks) > 1:
            self._walk_penalty(settings.penalty_step)
            self._either(lambda step: self._setting("confidence", step, settings.confidences), 3.0)
            if values_vary:
                self._either(lambda step: self._setting("power", step, settings.powers), 2.0)
            self._walk(self._wider)
            self._walk_penalty(math.sqrt(settings.penalty_step))
            # Where events are too few to show tastes, any such block is a loss.
            self._takes(replace(self.best, blocks=self.best.blocks[:1]), 0.0)
        if self._widths.contexts:
            self._try_contexts()

    def comparison(self) -> tuple[str, bool]:
        """With popularity: the figures, and whether the best is clearly ahead."""
        lists, counts = self._judge.lists, self._trainer.loss(self.best).sums.counts[self._judge.items]
        popular = lists.scores(lists.by_popularity(counts, self._judge.places), graded=True)[0]
        gain, error = self._judge.gain(self.scores, popular)
        return f"{self._figure()}, and popularity's is {popular.mean():.3f}", gain > 2 * error

    def _try_contexts(self) -> None:
        plain = self.best, self._judge, self.scores
        self._judge = replace(self._judge, lists=self._judge.in_context)
        self.scores = self._scores(self.best)
        for mode in self._widths.contexts:
            self._try_context(mode)
        if self.best is plain[0]:
            _, self._judge, self.scores = plain

    def _try_context(self, mode: int) -> None:
        without, before, trainer = self.best, self.scores, self._trainer
        if trainer.must_stop or not (width := self._widths.first_for_context(mode, without.blocks)):
            return
        self.best = trainer.with_block(without, mode, width, self._settings.first_context_strength)
        self.scores = self._scores(self.best)
        self._walk_penalty(self._settings.penalty_step**2)
        self._walk(self._wider)
        gain, error = self._judge.gain(self.scores, before)
        reason = f"{self._figure()} with it, and {before.mean():.3f} without"
        if not (used := gain > 2 * error):
            self.best, self.scores = without, before
        self.choices.append(Choice("context", f"{'with' if used else 'without'} {trainer.names[mode]}", reason))

    def _walk_penalty(self, step: float) -> None:
        def change(step: float) -> Change:
            def changed(trial: Trial) -> Trial | None:
                strength, (least, most) = trial.blocks[-1].strength * step, self._settings.strengths
                return self._trainer.with_last(trial, strength=strength) if least <= strength <= most else None

            return changed

        self._either(change, step)

    def _setting(self, name: str, step: float, ends: tuple[float, float]) -> Change:
        def changed(trial: Trial) -> Trial | None:
            value = getattr(trial, name) * step
            return self._trainer.refitted(replace(trial, **{name: value})) if ends[0] <= value <= ends[1] else None

        return changed

    def _wider(self, trial: Trial) -> Trial | None:
        width = self._widths.after(trial.blocks)
        return self._trainer.with_last(trial, width=width) if width else None

    def _either(self, change: Callable[[float], Change], step: float) -> None:
        if not self._walk(change(step)):
            self._walk(change(1 / step))

    def _walk(self, change: Change) -> bool:
        start = self.best
        while not self._trainer.must_stop and (trial := change(self.best)):
            if not self._takes(trial, self._settings.least_standard_errors):
                break
        return self.best is not start

    def _takes(self, trial: Trial, standard_errors: float) -> bool:
        gain, error = self._judge.gain(scores := self._scores(trial), self.scores)
        if better := gain > standard_errors * error:
            self.best, self.scores = trial, scores
        return better

    def _figure(self) -> str:
        return f"NDCG@{self._judge.places} on held-out events is {self.scores.mean():.3f}"

    def _scores(self, trial: Trial) -> Array:
        return self._judge.scores(estimate_of_blocks(self._trainer.loss(trial), trial.blocks, self._judge.repeats))
