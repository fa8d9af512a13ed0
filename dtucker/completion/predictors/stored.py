"""An estimate in a model's store. docs/formats.md describes the layout."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from dtucker.completion.likelihoods import likelihood_from_stored
from dtucker.completion.local.field import Fields
from dtucker.completion.local.stored import fields_from_stored, fields_to_stored
from dtucker.completion.neighbors.axes import Axis
from dtucker.completion.neighbors.interpolation import Interpolation
from dtucker.completion.neighbors.known import KnownEntries
from dtucker.completion.neighbors.support import Support
from dtucker.completion.predictors.blend import Blend
from dtucker.completion.predictors.estimate import Estimate
from dtucker.completion.predictors.feedback import Feedback
from dtucker.completion.predictors.low_rank import BY_ROW, TuckerPredictor
from dtucker.completion.series.bounds import Bounds
from dtucker.completion.series.series import Series
from dtucker.completion.series.units import Units
from dtucker.data.entries.shards import Held, Shard
from dtucker.data.entries.store import copy_shards, shard_records, stored_shards
from dtucker.engine import ThreadEngine, engine_for
from dtucker.engine.stored import is_large, open_tall, write_tall
from dtucker.engine.tall import Tall
from dtucker.errors import DTuckerError
from dtucker.storage.folder import Folder
from dtucker.tensor.products import Array

GROUP = "estimate"
_PARTS = {"series": Series, "units": Units, "bounds": Bounds, "support": Support, "blend": Blend, "feedback": Feedback}
# Up to this many entries are read with the model, which then no longer needs its folder.
_MOST_LOADED = 10_000_000


def write_estimate(estimate: Estimate, folder: Folder) -> tuple[dict[str, Any], dict[str, Array]]:
    """Put its entries and large arrays into a draft's folder, and return the attributes and the other arrays."""
    attributes, arrays = estimate.low_rank.to_stored()
    by_row = [f"{name}{mode}" for name in (*BY_ROW, "pattern_map") for mode in range(len(estimate.low_rank.modes))]
    if large := [name for name in by_row if name in arrays and is_large(arrays[name])]:
        folder.create_group(GROUP)
        engine = engine_for(None) if any(isinstance(arrays[name], Tall) for name in large) else ThreadEngine()
        attributes["chunked"] = {
            name: write_tall(folder, f"{GROUP}/{name}", arrays.pop(name), engine) for name in large
        }
    attributes |= estimate.likelihood.to_stored() | {"time": estimate.time}
    arrays["widths"] = estimate.widths
    attributes["axes"] = [
        {"mode": mode, "cycles": axis.cycles, "unit": axis.unit} for mode, axis in estimate.axes.items()
    ]
    arrays |= {f"axes/points{mode}": axis.points for mode, axis in estimate.axes.items()}
    for name in _PARTS:
        if (part := getattr(estimate, name)) is not None:
            attributes[name] = {}
            for field in fields(part):
                match getattr(part, field.name):
                    case np.ndarray() as array:
                        arrays[f"{name}/{field.name}"] = array
                    case list() as by_mode:
                        arrays |= {f"{name}/{field.name}{mode}": array for mode, array in enumerate(by_mode)}
                    case Interpolation() as interpolation:
                        attributes[name][field.name] = _written(interpolation, folder)
                    case Fields() as local:
                        attributes[name][field.name], more = fields_to_stored(local)
                        arrays |= more
                    case value:
                        attributes[name][field.name] = value
    return attributes, arrays


def read_estimate(attributes: Mapping[str, Any], arrays: Mapping[str, Array], folder: Folder) -> Estimate:
    lazy = {name: open_tall(folder, f"{GROUP}/{name}", each) for name, each in attributes.get("chunked", {}).items()}
    low_rank, parts = TuckerPredictor.from_stored(attributes, {**arrays, **lazy}), {}
    for name, kind in _PARTS.items():
        if name in attributes:
            own = {key.partition("/")[2]: array for key, array in arrays.items() if key.startswith(f"{name}/")}
            values: dict[str, Any] = dict(attributes[name]) | own
            if kind is Support:
                values["slices"] = [values.pop(f"slices{mode}") for mode in range(len(low_rank.modes))]
            if values.get("interpolation"):
                values["interpolation"] = _read(values["interpolation"], folder)
            if values.get("fields"):
                values["fields"] = fields_from_stored(values["fields"], arrays)
            parts[name] = kind(**values)
    axes = {
        each["mode"]: Axis(arrays[f"axes/points{each['mode']}"], tuple(each["cycles"]), each["unit"])
        for each in attributes.get("axes", ())
    }
    return Estimate(
        low_rank, likelihood_from_stored(attributes), arrays["widths"], time=attributes.get("time"), axes=axes, **parts
    )


def _written(interpolation: Interpolation, folder: Folder) -> dict[str, Any]:
    known = interpolation.known
    try:
        shards = copy_shards(folder, known.shards, known.nesting, engine_for(None) if known.stored else ThreadEngine())
    except DTuckerError:
        # A model may be saved to a disk that only this process sees.
        shards = copy_shards(folder, known.shards, known.nesting, ThreadEngine())
    entries = {"shape": known.shape, "nesting": known.nesting, "shards": shard_records(shards)}
    return {"modes": interpolation.modes, "roughness": interpolation.roughness, "edges": interpolation.edges} | entries


def _read(record: Mapping[str, Any], folder: Folder) -> Interpolation:
    shards: tuple[Shard, ...] = stored_shards(folder, record["shards"])
    if sum(shard.count for shard in shards) <= _MOST_LOADED:
        shards = tuple(replace(shard, load=Held(shard.load())) for shard in shards)
    known = KnownEntries(shards, tuple(record["nesting"]), tuple(record["shape"]))
    return Interpolation(
        known, tuple(record["modes"]), tuple(record["roughness"]), folder if known.stored else None, record["edges"]
    )
