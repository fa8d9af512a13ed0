import pytest

import dtucker
from dtucker.completion.trial import fit_and_test
from tests.completion.samples import planted


@pytest.mark.parametrize("trial", [False, True])
def test_errors_come_from_entries_that_the_first_fit_has_not_seen(trial, tmp_path):
    data, calls = planted(noise=0.2).data, []

    def fit(entries, **options):
        calls.append((len(entries), options["time_budget"], str(options["checkpoint"])))
        return dtucker.complete(entries, **options)

    options = {"rank": 2, "method": "bayes", "seed": 3, "time_budget": 600, "checkpoint": tmp_path}
    model = fit_and_test(data, 0.2, options, fit, lambda model, test, _: model.evaluate(test), trial=trial)
    train, test = data.split(0.2, seed=3)
    assert model.evaluation.rmse == pytest.approx(dtucker.complete(train, 2, "bayes", seed=3).rmse(test))
    if trial:
        assert calls == [(len(train), 300, f"{tmp_path}/trial"), (len(data), 300, str(tmp_path))]
        assert model.summary["notes"][-1] == "The held-out errors are those of a trial fit without 20% of the entries."
    else:
        assert calls == [(len(train), 600, str(tmp_path))]
