"""The steps that `complete`, `fill` and `demo` share: check the outputs, read, fit, test, and save."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from dtucker import storage
from dtucker.cli.output import say, say_once
from dtucker.cli.progress import activity, following_fit
from dtucker.cli.signals import undisturbed
from dtucker.completion.complete import complete
from dtucker.completion.model.checking.evaluation import Evaluation
from dtucker.completion.model.model import Model, load
from dtucker.completion.model.store import KIND
from dtucker.completion.trial import fit_and_test
from dtucker.data.observations import Observations
from dtucker.errors import DTuckerError
from dtucker.io import ReadOptions
from dtucker.io.read import open_source, read
from dtucker.solvers.status import Status

# What a report holds out for its figures, unless told.
_TRIAL = 0.1
# The baseline of biases takes a dozen passes, so on more entries than this only a report gets it.
_QUICK_BIASES = 2_000_000


@contextmanager
def reading_in(
    source: Any, reading: dict[str, Any], client: Any, *, local: bool, events: bool = False
) -> Iterator[Observations]:
    """The entries. `local` workers share this disk, so they get a store to read their own shards from."""
    with ExitStack() as stack:
        with activity("Reading"):
            data = read(open_source(source, ReadOptions.of(reading), client, events=events), client=client)
            if local and data.store is None:
                data = data.to_zarr(stack.enter_context(tempfile.TemporaryDirectory(prefix="dtucker-")))
        say_once(*data.notes)
        yield data


@dataclass
class FitCommand:
    """A fit, with what is to become of its model. Making one checks that all of that can be written.

    With `test`, the model is fitted to the other entries. With `trial`, it is fitted to all of them, and
    its held-out errors are those of a first fit without that share.
    """

    settings: dict[str, Any]
    source: str | None = None
    reading: dict[str, Any] | None = None
    test: float | None = None
    trial: float | None = None
    save: str | None = None
    report: str | None = None
    overwrite: bool = False

    def __post_init__(self) -> None:
        check_distinct(self.save, self.report, self.settings.get("checkpoint"))
        if self.save is not None:
            storage.check_writable(self.save, self.overwrite or self._resumes(), KIND)
        if self.report is not None:
            from dtucker.report.page import check_report

            check_report(self.report, self.overwrite)
            self.trial = self.trial or (None if self.test else _TRIAL)

    def fit(self, data: Observations, client: Any) -> Model:
        """Fit, test and save. A model that was fitted is saved whatever happens next."""
        models: list[Model] = []

        def fit(data: Observations, **options: Any) -> Model:
            with following_fit() as progress:
                models.append(complete(data, progress=progress, **options))
            return models[-1]

        def evaluate(model: Model, test: Observations, train: Observations) -> Evaluation:
            with activity("Testing"):
                baseline = (
                    train
                    if self.report or len(train) <= _QUICK_BIASES or model.summary["likelihood"] == "implicit"
                    else None
                )
                return model.evaluate(test, train=baseline, client=client)

        options, share, trial = self.settings | {"client": client}, self.test or self.trial, bool(self.trial)
        if trial:
            say(f"A trial fit without {share:.0%} of the entries measures the error; a second fit uses all.")
        try:
            model = fit_and_test(data, share, options, fit, evaluate, trial=trial) if share else fit(data, **options)
        finally:
            if models:
                self._save(models[-1], data)
        for choice in model.choices:
            say(f"Chose {choice.subject} {choice.chosen}: {choice.reason}")
        return model

    def write_report(self, model: Model, data: Observations) -> str | None:
        """The report's path, if one is wanted and the user has not asked to stop."""
        if self.report is None or model.status is Status.INTERRUPTED:
            return None
        from dtucker.report import write_report

        with activity("Drawing the report"):
            write_report(model, self.report, data=data, overwrite=self.overwrite)
        return self.report

    def _save(self, model: Model, data: Observations) -> None:
        model.summary["read"] = {"entries": len(data), "repeated": data.repeated}
        # For a later report. Not a URL, which may carry credentials.
        if self.source is not None and "://" not in self.source:
            model.summary["source"] = {"path": os.path.abspath(self.source), "reading": self.reading}
        if self.save is not None:
            with undisturbed():
                model.save(self.save, overwrite=self.overwrite or self._resumes())

    def _resumes(self) -> bool:
        """Whether the output is what an interrupted run left, which running it again is meant to replace."""
        if self.save is None or "checkpoint" not in self.settings:
            return False
        return storage.kind_of(self.save, finished=True) == KIND and load(self.save).status is Status.INTERRUPTED


def check_distinct(*outputs: str | None) -> None:
    """Refuse two outputs at one path, or one within another."""
    paths = [path if "://" in path else os.path.realpath(path) for path in outputs if path is not None]
    for number, path in enumerate(paths):
        for other in paths[:number] + paths[number + 1 :]:
            if f"{path.rstrip('/')}/".startswith(f"{other.rstrip('/')}/"):
                raise DTuckerError(f"Two outputs would go to {other}. Give each a path of its own.")
