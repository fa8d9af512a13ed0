"""A user's program, written against release 1. It works in the current folder, and prints its results as JSON.

Do not adapt it to a later release: if it fails, so do other people's programs.
"""

import json
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd

import dtucker
from dtucker import control, decomposition, geometry, solvers
from dtucker.sklearn import TuckerCompleter

MODES = ["shop", "item", "day"]
results = {}


def keep(name, numbers):
    results[name] = np.asarray(numbers, float).ravel().tolist()


def scatter(*shape):
    """Numbers between -1 and 1 that look random, and are the same with any NumPy."""
    count = np.arange(np.prod(shape), dtype=np.int64) + sum(shape)
    return ((count**3 * 7919 + count * 104729) % 10007 / 5003 - 1).reshape(shape)


def command(line):
    done = subprocess.run([sys.executable, "-m", "dtucker", *line.split()], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


# A table of sales with gaps, and a shop that opens later.
traits = scatter(13, 2)
truth = 20 + 10 * dtucker.CP([1.0, 1.0], [traits, scatter(8, 2), scatter(14, 2)]).to_dense()
noise, chance = scatter(2, *truth.shape)
cube = np.where(chance < -0.4, np.nan, truth + 0.2 * noise)
shops, days = [f"S{each:02}" for each in range(13)], pd.date_range("2024-03-01", periods=14).strftime("%Y-%m-%d")
whole = pd.MultiIndex.from_product([shops, range(100, 108), days], names=MODES).to_frame(index=False)
whole["sales"] = cube.ravel()
table, opening = whole[whole["shop"] != "S12"], whole[whole["shop"] == "S12"].dropna()
asked, asked_new = table[MODES][::150], opening[MODES][::15]
table.to_csv("sales.csv", index=False)
opening.to_csv("opening.csv", index=False)
asked.to_csv("asked.csv", index=False)

# Reading.
data = dtucker.read("sales.csv", modes=MODES, value="sales")
assert (data.shape, data.value_name, data.repeated, data.store) == ((12, 8, 14), "sales", 0, None)
assert len(data) == len(data.to_frame()) == table["sales"].count()
assert [mode.name for mode in data.modes] == MODES and data.mode_number("day") == 2
assert list(data.modes[0].labels_at(data.modes[0].positions(["S03"]))) == ["S03"]
coords, values, _ = data.to_coordinates()
assert np.allclose(values, cube[tuple(coords.T)])
assert np.array_equal(np.lexsort(coords.T[list(data.nesting)[::-1]]), np.arange(len(data)))
assert dtucker.Observations.from_coordinates(coords, values, data.shape).shape == data.shape
store = data.to_zarr("sales.zarr")
assert dtucker.read("sales.zarr").fingerprint == store.fingerprint == data.fingerprint
assert dtucker.read(table, modes=MODES, value="sales", bins={"day": "7D"}).repeated > 0
train, test = data.split(0.2, seed=1)
keep("nesting", data.nesting)
keep("split", [len(train), len(test), test.to_coordinates()[1].sum()])

# The default fit, and what it answers.
records = []
model = dtucker.complete(train, progress=records.append)
assert model.converged and model.status in (dtucker.Status.CONVERGED, dtucker.Status.EARLY_STOPPED)
assert len(pd.DataFrame(model.history)) == len(records)
assert {"method", "rank"} <= {choice.subject for choice in model.choices}
assert model.summary["entries"] == len(train) and model.evaluation is None
assert np.allclose(dtucker.Tucker(model.core, model.factors).at(coords), model.predict(coords))
keep("rank", model.rank)
keep("predict", model.predict(asked))
keep("predict by labels", model.predict({"shop": "S03", "item": [100, 101], "day": "2024-03-05"}))
keep("interval widths", np.diff(model.interval(asked, level=0.8), axis=0))
evaluation = model.evaluate(test, train=train)
assert model.evaluation is evaluation and np.isclose(model.rmse(test), evaluation.rmse)
assert abs(evaluation.coverage[0.9] - 0.9) < 0.1
keep("evaluate", [evaluation.rmse, evaluation.mae, evaluation.baselines["mean"], evaluation.baselines["biases"]])
assert model.write_predictions("asked.csv", "answers.csv", level=0.9) == len(asked)
assert list(pd.read_csv("answers.csv")) == [*MODES, "prediction", "low", "high"]
assert model.to_xarray().dims == tuple(MODES)
best = model.top("item", {"shop": ["S00", "S05"], "day": "2024-03-02"}, k=2)
assert list(best) == ["shop", "day", "place", "item", "prediction"]
keep("top", best[["place", "item", "prediction"]])
keep("top of the unknown", model.top("item", {"shop": "S00", "day": "2024-03-02"}, exclude=data)["item"])

# Filling gaps.
filled, known = model.fill(table), table["sales"].notna()
assert filled["sales"].notna().all() and filled["sales"][known].equals(table["sales"][known])
keep("fill", filled["sales"][~known][::50])
keep("fill a cube", dtucker.fill(cube, rank=3)[np.isnan(cube)][::50])

# Saving, new labels, and going on.
model.save("model.zarr")
loaded = dtucker.load("model.zarr")
assert np.array_equal(loaded.predict(asked), model.predict(asked)) and loaded.choices == model.choices
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    keep("unseen", loaded.predict(asked_new))
assert dtucker.DTuckerWarning in [each.category for each in caught]
larger = loaded.fold_in("opening.csv", mode="shop")
assert larger.shape == (13, 8, 14) and np.allclose(larger.predict(asked), model.predict(asked))
keep("fold in", larger.predict(asked_new))
keep("start", dtucker.complete(whole, start=loaded).predict(asked_new))
try:
    model.save("model.zarr")
except dtucker.DTuckerError as error:
    assert isinstance(error, ValueError)
else:
    raise AssertionError("a model was replaced without overwrite=True")

# The options of a fit.
features = {"shop": pd.DataFrame(traits[:12], index=shops[:12])}
for name, options in {
    "bayes": {"method": "bayes", "seed": 1, "tol": 1e-4, "max_iterations": 100, "time_budget": 600},
    "validation": {"validation": test},
    "side information": {"method": "bayes", "features": features, "graphs": {"day": "smooth"}},
    "trust-region": {"method": "trust-region", "geometry": "quotient", "hessian": "gauss-newton"},
    "cg": {"method": "cg", "retraction": "hosvd", "nuclear": 0},
    "lbfgs": {"method": "lbfgs", "validation": 0.1},
    "ridge": {"ridge": 1e-2},
    "feature weight": {"method": "trust-region", "features": features, "feature_weight": 0.1},
    "graph weight": {"method": "newton", "graphs": {"day": "smooth"}, "graph_weight": 1e-4},
}.items():
    fit = dtucker.complete(train, (3, 3, 3), **options)
    assert fit.rank == (3, 3, 3)
    keep(f"complete: {name}", [*fit.predict(asked), fit.rmse(test)])
first, repeated = dtucker.complete(train, 3, "bayes", checkpoint="state"), []
again = dtucker.complete(train, 3, "bayes", checkpoint="state", progress=repeated.append)
assert again.history == first.history and not repeated

# Regression, decompositions, solvers, control and scikit-learn.
samples = scatter(120, 5, 4)
regression = dtucker.regress(samples, np.tensordot(samples, np.outer(range(5), range(4)), 2) + 5, rank=1, ridge=0.1)
assert regression.converged and regression.status.converged and regression.iterations > 0
keep("regress", [regression.intercept, regression.train_rmse, regression.coefficients.norm()])
keep("regress: predict", regression.predict(samples[:3]))
for method in (decomposition.hosvd, decomposition.hooi, decomposition.best_approximation):
    keep(method.__name__, decomposition.relative_error(truth, method(truth, 2)))


def gradient(point):
    core, (left, right) = point.core, point.factors
    residual = left @ core @ right.T - truth[0]
    partials = dtucker.Tucker(left.T @ residual @ right, [residual @ right @ core.T, residual.T @ left @ core])
    return np.sum(residual**2) / 2, partials


start = dtucker.Tucker(np.eye(1), [np.ones((8, 1)), np.ones((14, 1))]).orthonormalized()
state = solvers.minimize(solvers.Problem(gradient), start, solver=solvers.LBFGS(), geometry=geometry.Quotient())
keep("minimize", state.cost)
optimum = control.solve(control.make_target("box", (31, 31)), alpha=0.5, gamma=1e-2)
keep("control", [optimum.cost, *optimum.at("state", [[0.5, 0.5]])])
rows = table.dropna()
keep("sklearn", TuckerCompleter(3, method="bayes").fit(rows[MODES], rows["sales"]).predict(asked))

# The command line.
facts = command("complete sales.csv --modes shop,item,day --value sales --rank 3 --test 0.2 --out cli.zarr --json")
assert facts["converged"] and facts["modes"] == MODES
keep("command: complete", [facts["entries"], facts["test_entries"], facts["test_rmse"], facts["mean_rmse"]])
assert command("predict cli.zarr asked.csv --level 0.9 --out cli.csv --json")["queries"] == len(asked)
assert np.allclose(pd.read_csv("cli.csv")["prediction"], dtucker.load("cli.zarr").predict(asked))
assert command("fold-in model.zarr opening.csv --out larger.zarr --json")["added"]["shop"] == 1
assert np.isclose(command("evaluate larger.zarr opening.csv --json")["test_rmse"], larger.rmse(opening))
assert command("fill sales.csv --model model.zarr --out filled.csv --json")["filled"] == (~known).sum()
assert np.allclose(pd.read_csv("filled.csv")["sales"], filled["sales"])

print(json.dumps(results))
