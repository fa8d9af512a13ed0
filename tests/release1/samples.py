"""The stored samples of release 1: their inputs, and the questions that are put to them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import dtucker

FOLDER = Path(__file__).parents[1] / "stored" / "release1"
MODELS = ["roots", "units", "tails", "least-squares", "roots-tails", "features-noise"]
CHECKPOINTS = ["roots", "units", "tails", "smooth", "clean", "features-noise"]
MODES = ["shop", "item", "day"]
NEW_SHOP = "S12"


def stored(name):
    with np.load(FOLDER / f"{name}.npz", allow_pickle=False) as arrays:
        return dict(arrays)


def cells(name):
    """A row for every cell, with text, numbers and dates as labels. Gaps have no sales."""
    cube = stored("inputs")[name]
    shop, item, day = np.indices(cube.shape).reshape(3, -1)
    days = np.datetime64("2024-03-01") + day.astype("m8[D]")
    shops = [f"S{each:02}" for each in shop]
    return pd.DataFrame({"shop": shops, "item": 100 + item, "day": days, "sales": cube.ravel()})


def entries(name, shops="old"):
    """The known entries of the "old" shops, which were fitted, of the "new" one, or of "all"."""
    table = cells(name).dropna()
    new = table["shop"] == NEW_SHOP
    return dtucker.read({"old": table[~new], "new": table[new], "all": table}[shops], modes=MODES, value="sales")


def queries(name):
    """Cells of the old shops, and cells of the new one."""
    table = cells(name)[MODES]
    new = table["shop"] == NEW_SHOP
    return table[~new][::17], table[new][::3]


def features(name, new=False):
    if name != "features-noise":
        return None
    table = pd.DataFrame(stored("inputs")["features"], columns=["area", "staff"]).rename(index="S{:02}".format)
    return {"shop": table.loc[[NEW_SHOP]] if new else table.drop(NEW_SHOP)}


def fit(name, shops="old", **options):
    if name == "least-squares":
        options |= {"rank": 2, "method": "trust-region"}
    return dtucker.complete(entries(name, shops), features=features(name), **options)


def answers(model, asked):
    return {
        "prediction": model.predict(asked),
        "interval 0.5": np.array(model.interval(asked, 0.5)),
        # Not one of the levels whose widths a model stores.
        "interval 0.93": np.array(model.interval(asked, 0.93)),
    }


def opened(name, model):
    """What a model says without any fitting, by the name of the question."""
    old, new = queries(name)
    larger = model.fold_in(entries(name, "new"), features=features(name, new=True))
    groups = {"known": answers(model, old), "unseen": answers(model, new), "folded in": answers(larger, new)}
    if features(name):
        groups["by features alone"] = answers(model.fold_in(features=features(name, new=True)), new)
    return {f"{group}: {key}": value for group, each in groups.items() for key, value in each.items()}


def continued(name, model):
    return answers(fit(name, "all", start=model), pd.concat(queries(name)))


def described(model):
    """A model's facts as JSON would hold them."""
    fields = ["stage", "iteration", "cost", "train_rmse", "validation_rmse", "gradient_norm"]
    fields += ["inner_iterations", "passes", "seconds"]
    return {
        "rank": list(model.rank),
        "modes": [[mode.name, mode.size, bool(mode.ordered)] for mode in model.modes],
        "status": model.status.value,
        "summary": model.summary,
        "choices": [[choice.subject, choice.chosen, choice.reason] for choice in model.choices],
        "history": [[getattr(record, field) for field in fields] for record in model.history],
    }


def program_results(folder):
    command = [sys.executable, str(Path(__file__).with_name("program.py"))]
    return json.loads(subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout)
