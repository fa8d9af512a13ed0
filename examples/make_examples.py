"""Write the synthetic example files beside this script: python examples/make_examples.py"""

from pathlib import Path

from dtucker.synthetic import synthetic_stations


def write_examples(folder):
    table = synthetic_stations()
    is_new = table["station"] == "University"
    tables = {
        "stations.csv": table,
        "queries.csv": table.loc[table["passengers"].isna(), ["station", "day", "hour"]].iloc[::160],
        # A station that opened later: a few counts, like those of another station but half as large again.
        "new_station.csv": table[is_new]
        .dropna()
        .iloc[::18]
        .assign(station="Zoo", passengers=lambda rows: rows["passengers"] * 3 // 2),
    }
    for name, rows in tables.items():
        rows.to_csv(folder / name, index=False, lineterminator="\n")


if __name__ == "__main__":
    write_examples(Path(__file__).parent)
