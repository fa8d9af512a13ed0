"""How tests/stored/release1 was written: python -m tests.release1.make

It is a record, to be run on release 1 (commit 12efff3) alone. What later code wrote would prove nothing.
"""

import json
import shutil
import signal
import tempfile
import warnings
from pathlib import Path

import numpy as np

import dtucker
from tests.release1 import samples
from tests.release1.samples import CHECKPOINTS, FOLDER, MODELS

SHAPE = (13, 7, 16)
# Each checkpoint stops at this iteration of the first stage whose name ends so, and its state holds this field.
STOPS = {
    "roots": ("roots, bayes at rank (6, 6, 6)", 3, "root"),
    "units": ("scaled, bayes at rank (8, 7, 8)", 2, "scaled_mode"),
    "tails": ("heavy tails, bayes at rank (8, 7, 8)", 3, "degrees_of_freedom"),
    "smooth": ("all entries", 1, "tie"),
    "clean": ("least squares on all entries", 1, "_memory"),
    "features-noise": ("least squares", 2, "validation_rmse"),
}


def inputs():
    random = np.random.default_rng(0)

    def planted(shops=None, days=None):
        first, items, last = (random.normal(size=(size, 2)) for size in SHAPE)
        factors = [first if shops is None else shops, items, last if days is None else days]
        cube = dtucker.CP(np.ones(2), factors).to_dense()
        return cube / cube.std()

    def noisy(cube, spread=0.1):
        return random.normal(cube, spread)

    def outliers(size):
        return np.where(random.random(SHAPE) < 0.05, random.normal(0, size, SHAPE), 0)

    def roots():
        return dtucker.CP(np.ones(2), [random.gamma(5, 0.4, (size, 2)) for size in SHAPE]).to_dense()

    features, time = random.normal(size=(SHAPE[0], 2)), np.linspace(0, 3, SHAPE[2])
    cubes = {
        "roots": random.poisson(roots() ** 2),
        "units": noisy(planted()) * np.geomspace(1, 1e5, SHAPE[1])[:, None],
        "tails": noisy(planted()) + outliers(3),
        "least-squares": noisy(planted()),
        "roots-tails": (noisy(roots(), 0.3) + np.abs(outliers(8))) ** 2,
        "features-noise": noisy(planted(shops=noisy(features)), np.resize([0.05, 0.4], SHAPE[0])[:, None, None]),
        "smooth": noisy(planted(days=np.column_stack([np.sin(time), np.cos(time)])), 0.2),
        "clean": planted() + 5e-6 * np.sin(np.arange(np.prod(SHAPE)) ** 2).reshape(SHAPE),
    }
    gaps = random.random(SHAPE) < 0.3
    return {name: np.where(gaps, np.nan, cube) for name, cube in cubes.items()} | {"features": features}


def values_of(field, node):
    """Every value of a field in a checkpoint's manifest."""
    if isinstance(node, dict):
        yield from [node[field]] if field in node else []
        node = list(node.values())
    for item in node if isinstance(node, list) else []:
        yield from values_of(field, item)


def write_model(name):
    model, path = samples.fit(name), FOLDER / "models" / f"{name}.zarr"
    model.evaluate(samples.entries(name).split(0.03)[1])
    model.save(path)
    model = dtucker.load(path)
    np.savez_compressed(FOLDER / "models" / f"{name}-opened.npz", **samples.opened(name, model))
    np.savez_compressed(FOLDER / "models" / f"{name}-continued.npz", **samples.continued(name, model))
    write_json(FOLDER / "models" / f"{name}.json", samples.described(model))


def write_checkpoint(name, path):
    stage, iteration, field = STOPS[name]

    def interrupt(record):
        if record.stage.endswith(stage) and record.iteration == iteration:
            signal.raise_signal(signal.SIGINT)

    stopped = samples.fit(name, checkpoint=path, progress=interrupt)
    assert stopped.status == "interrupted"
    manifests = [json.loads(np.load(file)["manifest"].tobytes()) for file in path.iterdir()]
    unfinished = [each for each in manifests if each["state"]["tuple"][0]["fields"]["status"] is None]
    assert len(unfinished) == 1 and len(manifests) >= 3, name
    assert any(value is not None and value is not False for value in values_of(field, unfinished)), name

    # Packed, the files take under a third of the space.
    stem = FOLDER / "checkpoints" / name
    shutil.make_archive(stem, "xztar", path)

    resumed = samples.fit(name, checkpoint=path)
    assert resumed.history[len(stopped.history)].stage == stopped.history[-1].stage, name
    np.savez_compressed(f"{stem}-resumed.npz", **samples.answers(resumed, samples.queries(name)[0]))
    write_json(stem.with_suffix(".json"), samples.described(resumed) | {"saved records": len(stopped.history)})


def write_json(path, value):
    path.write_text(json.dumps(value) + "\n", "utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore", dtucker.DTuckerWarning)
    FOLDER.mkdir()  # Fails if there are samples, which are never written again.
    np.savez_compressed(FOLDER / "inputs.npz", **inputs())
    for name in MODELS:
        write_model(name)
    for name in CHECKPOINTS:
        with tempfile.TemporaryDirectory() as folder:
            write_checkpoint(name, Path(folder))
    with tempfile.TemporaryDirectory() as folder:
        write_json(FOLDER / "program.json", samples.program_results(folder))
