"""Fields in a model's store. docs/formats.md describes the layout."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from dtucker.completion.local.field import Field, Fields
from dtucker.completion.local.slices import SliceStatistics
from dtucker.completion.local.tiles import Tiling
from dtucker.tensor.products import Array


def fields_to_stored(fields: Fields) -> tuple[dict[str, Any], dict[str, Array]]:
    arrays = {f"fields/generations{mode}": each for mode, each in enumerate(fields.generations)}
    for number, field in enumerate(fields.members):
        own = {"parameters": field.parameters, "core": field.core}
        for mode, slices in enumerate(field.slices):
            own |= {f"{name}{mode}": array for name, array in slices._asdict().items() if array.size}
        arrays |= {f"field{number}/{name}": array for name, array in own.items() if array is not None}
    return {"ranks": [field.rank for field in fields.members], "shapes": fields.shapes} | asdict(fields.tiling), arrays


def fields_from_stored(record: Mapping[str, Any], arrays: Mapping[str, Array]) -> Fields:
    modes, members = range(len(record["sides"])), []
    for number, rank in enumerate(record["ranks"]):
        own, names = f"field{number}/", SliceStatistics._fields
        slices = [
            SliceStatistics(**{name: arrays[key] for name in names if (key := f"{own}{name}{mode}") in arrays})
            for mode in modes
        ]
        members.append(Field(rank, slices, arrays[own + "parameters"], arrays.get(own + "core")))
    generations = [arrays[f"fields/generations{mode}"] for mode in modes] if record["shapes"] else []
    return Fields(members, Tiling(tuple(record["sides"]), tuple(record["halos"])), None, generations, record["shapes"])
