"""With no options, the columns that identify a row are the modes, and the other numeric ones are series."""

import itertools
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import dtucker
from dtucker import DTuckerError, DTuckerWarning, read
from dtucker.cli import main
from dtucker.io.tables import sheets
from tests.io.samples import entries, saved

pytestmark = pytest.mark.filterwarnings("error::dtucker.DTuckerWarning", "ignore:Judged on training entries")

FIT = {"rank": 1, "method": "trust-region"}
LANDS = ["Avalon", "Borland", "Corvia", "Dunmark"]
HOURS = pd.date_range("2031-01-30", periods=72, freq="h")
RANDOM = np.random.default_rng


def grid(**labels):
    return pd.DataFrame(itertools.product(*labels.values()), columns=list(labels))


def measured(frame, *names, whole=()):
    random = RANDOM(0)
    columns = {name: random.normal(50, 9, len(frame)).round(2) for name in names}
    return frame.assign(**columns, **{name: random.integers(60, 160, len(frame)) for name in whole})


def reading(source, **options):
    """The modes' names, and the labels of the last one if they are names of columns."""
    modes = read(source, **options).modes
    series = list(modes[-1].labels) if modes[-1].name in ("variable", "column", "mode1") else None
    return [mode.name for mode in modes], series


PANEL = measured(grid(country=LANDS, year=range(2020, 2028)), "coal", whole=["gas"])
SPLIT = pd.DataFrame({"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour})
VISITS = grid(patient=[101, 102, 103, 104, 105, 106], visit=range(1, 6)).sample(24, random_state=0).sort_index()
DAYS = pd.Timestamp("2031-01-01") + pd.to_timedelta(RANDOM(1).choice(900, 24, replace=False), "D")
RATINGS = pd.DataFrame(RANDOM(2).integers(0, [200, 300, 9], (400, 3)), columns=["a", "b", "c"]).drop_duplicates(
    ["a", "b"]
)
BY_YEAR = ["country", "year", "variable"], ["coal", "gas"]

TABLES = {
    "a panel": (PANEL, BY_YEAR),
    "whole numbers only": (measured(PANEL[["country", "year"]], whole=["coal", "gas"]), BY_YEAR),
    "keys last": (PANEL[["coal", "gas", "country", "year"]], BY_YEAR),
    "shuffled and unbalanced": (PANEL.sample(26, random_state=0), BY_YEAR),
    "attributes": (
        PANEL.assign(
            code=PANEL["country"].str[:3].replace("Dun", ""),
            number=PANEL["country"].map(len) * 100 + PANEL["country"].factorize()[0],
            lat=PANEL["country"].factorize()[0] * 1.5,
            area=PANEL["country"].factorize()[0] * 7.25,
            version=2,
            region=PANEL["country"] < "C",
            remark=["", "", "revised", ""] * 8,
        ).reset_index(names="No"),
        BY_YEAR,
    ),
    "two things of one name": (
        measured(
            grid(unit=range(700, 730), year=[2030, 2031]).assign(name=lambda t: "n" + t["unit"].clip(701).astype(str)),
            "a",
            "b",
        ),
        (["unit", "year", "variable"], ["a", "b"]),
    ),
    "numbers as labels": (
        measured(grid(herd=[11, 23, 35, 47, 59], dose=[0.5, 1, 2, 4]), "milk", "fat"),
        (["herd", "dose", "variable"], ["fat", "milk"]),
    ),
    "visits": (
        measured(VISITS.assign(date=DAYS), "weight", whole=["pulse"]),
        (["patient", "visit", "variable"], ["pulse", "weight"]),
    ),
    "visits on days of their own": (
        measured(VISITS.drop(columns="visit").assign(date=DAYS), whole=["pulse", "pressure"]),
        (["patient", "date", "variable"], ["pressure", "pulse"]),
    ),
    "sensors with a remark, the time last": (
        measured(pd.DataFrame({"sky": ["sun", "rain", "fog"] * 24}), "a", "b")[["a", "b", "sky"]].assign(time=HOURS),
        (["time", "column"], ["a", "b"]),
    ),
    "the wind before the time, and a station with a slip": (
        measured(
            pd.DataFrame({"wind": RANDOM(0).choice([*"NES"], 72), "station": ["mill"] + ["Mill"] * 71, "time": HOURS}),
            "a",
            "b",
        ),
        (["time", "column"], ["a", "b"]),
    ),
    "sensors that report in turn": (
        measured(pd.DataFrame({"which": [*"pqr"] * 24, "time": HOURS}), "a", "b"),
        (["which", "time", "variable"], ["a", "b"]),
    ),
    "an hour twice": (
        measured(pd.DataFrame({"time": HOURS.insert(3, HOURS[2])}), whole=["a", "b"]),
        (["time", "column"], ["a", "b"]),
    ),
    "serial numbers": (
        measured(pd.DataFrame({"time": 45000 + np.arange(48) / 24}), "a", "b"),
        (["time", "column"], ["a", "b"]),
    ),
    "a trailing delimiter": (
        measured(pd.DataFrame({"time": HOURS}), "a", "b").assign(**{"": np.nan}),
        (["time", "column"], ["a", "b"]),
    ),
    "a lone series": (
        measured(pd.DataFrame({"time": HOURS, "hour": HOURS.hour}), "level").reset_index(),
        (["time", "column"], ["level"]),
    ),
    "a matrix of whole numbers": (
        pd.DataFrame({"": LANDS, "Kite": [1, 2, 1, 2], "Moon": [1, 1, 2, 2], "Pier": [5, 3, 4, 1]}),
        (["column1", "column"], ["Kite", "Moon", "Pier"]),
    ),
    "samples": (
        measured(pd.DataFrame({"kind": ["x", "y"] * 20}), "a", "b", "c"),
        (["mode0", "mode1"], ["a", "b", "c"]),
    ),
    "samples with one column of fractions": (
        measured(pd.DataFrame({"kind": ["x", "y"] * 20}), "bill", whole=["mass"]),
        (["mode0", "mode1"], ["bill", "mass"]),
    ),
    "a list of entries, whose third label is not needed": (measured(RATINGS, "x"), (["a", "b", "c"], None)),
    "a list with long numbers for labels": (
        measured(
            grid(a=range(900, 906), b=range(70, 75), c=range(5), d=range(40, 44)).sample(150, random_state=0), "x"
        ),
        (["a", "b", "c", "d"], None),
    ),
    "a list of three entries": (measured(pd.DataFrame({"a": [*"pqr"], "b": [7, 9, 7]}), "x"), (["a", "b"], None)),
    "a list of counts": (measured(RATINGS, whole=["x"]), (["a", "b", "c"], None)),
    "one value by year and month": (
        measured(grid(site=["x", "y"], year=[2030, 2031], month=range(1, 13)), "rain"),
        (["site", "year", "month"], None),
    ),
    "regions within regions, and a column of marks": (
        measured(
            pd.DataFrame(
                {
                    "land": [*"AAAABBC"],
                    "state": ["", "N", "N", "N", "", "E", ""],
                    "town": ["", "", "p", "q", "", "", ""],
                }
            )
            .merge(pd.DataFrame({"date": HOURS[::8]}), how="cross")
            .assign(fog=[1, None, None] * 21),
            "a",
            "b",
        ),
        (["land+state+town", "date", "variable"], ["a", "b"]),
    ),
    "a rare label": (
        measured(grid(country=LANDS, year=range(1990, 2030), sex=["all", "men"]), "a", "b").query(
            "sex == 'all' or year == 2000"
        ),
        (["country", "year", "sex", "variable"], ["a", "b"]),
    ),
}


@pytest.mark.parametrize(("table", "expected"), TABLES.values(), ids=TABLES)
def test_a_table_is_read_by_its_key(table, expected, tmp_path):
    assert reading(saved(tmp_path, table.to_csv(index=False))) == expected
    assert reading(table.reset_index(drop=True)) == expected


@pytest.mark.parametrize("above", ["lat,lon,height,zone\n52.5,13.4,38,GMT\n\n{}\n", "#{}\n#utc,degC,m/s\n"])
def test_a_header_is_found_between_a_small_table_and_units(above, tmp_path):
    table = measured(pd.DataFrame({"time": HOURS}), "heat", "wind")
    text = above.format("time,heat,wind") + table.to_csv(index=False, header=False)
    assert entries(read(saved(tmp_path, text))) == entries(read(table))


def test_columns_that_are_given_by_number_are_no_header(tmp_path):
    assert len(read(saved(tmp_path, "1,1,1,2.5\n1,2,3,4.5\n2,2,2,1.5\n"), modes="1,2,3")) == 3


def test_a_file_that_is_all_footer_has_no_rows(tmp_path):
    with pytest.raises(DTuckerError, match="no rows of data"):
        read(saved(tmp_path, "four words and more ;\n"), header=0)


def test_each_entry_is_the_cell_of_its_row_and_column():
    long = PANEL.melt(["country", "year"])
    assert entries(read(PANEL)) == {tuple(row[:3]): row[3] for row in long.itertuples(index=False)}


def test_a_label_or_a_series_may_start_beyond_the_sample(monkeypatch):
    monkeypatch.setattr(sheets, "SAMPLE_ROWS", 1000)
    table = measured(grid(place=["x", "y"], time=pd.date_range("2031", periods=1100)), "a", "b")
    assert read(table.assign(late=table["a"].where(table.index > 1500))).shape == (2, 1100, 3)


@pytest.mark.parametrize(
    "columns",
    [
        SPLIT,
        SPLIT.assign(month=HOURS.strftime("%b")).set_axis(["YYYY", "MM", "DD", "hh"], axis=1),
        pd.DataFrame({"Year": HOURS.year, "DOY": HOURS.day_of_year, "Hour": HOURS.hour}),
        pd.DataFrame({"Date": HOURS.strftime("%d/%m/%Y"), "Time": HOURS.strftime("%H.%M.%S")}),
        pd.DataFrame({"Date": HOURS.strftime("%m/%d/%Y"), "Time": HOURS.strftime("%I:%M %p")}),
        pd.DataFrame({"YYYYMMDD": (HOURS - pd.Timedelta("1h")).strftime("%Y%m%d"), "HH": (HOURS.hour - 1) % 24 + 1}),
        pd.DataFrame({"when": HOURS.strftime("%Y%m%d%H")}),
        pd.DataFrame({"TIMESTAMP_START": HOURS.strftime("%Y%m%d%H%M")}),
    ],
    ids=lambda columns: "+".join(columns),
)
def test_a_split_or_packed_date_is_one_time(columns, tmp_path):
    table = columns.assign(dust=np.arange(1, 73) * 1.5, ozone=np.arange(1, 73) * 4.5)
    path = saved(tmp_path, table.to_csv(index=False))
    assert read(path).modes[0].labels.equals(HOURS) and read(path).modes[0].name == "+".join(columns)
    gappy = saved(tmp_path, table.assign(dust=table["dust"].mask(table.index == 9)).to_csv(index=False), "gap.csv")
    dtucker.complete(gappy, **FIT).fill(gappy, tmp_path / "filled.csv")
    assert (tmp_path / "filled.csv").read_text() == path.read_text()


def test_a_day_that_does_not_exist_is_named_unless_it_is_blank(tmp_path):
    days = grid(year=[2031], month=range(1, 13), day=range(1, 32))
    real = pd.to_datetime(days, errors="coerce").notna()
    table = measured(days, "rain")
    assert read(table.assign(rain=table["rain"].where(real))).shape == (365, 1)
    with pytest.raises(DTuckerError, match=r"Line 61 of .* has no valid date in year\+month\+day"):
        read(saved(tmp_path, table.to_csv(index=False)))


def test_years_in_brackets_and_second_names(tmp_path):
    wide = grid(Country=LANDS, Series=["Cattle", "Sheep", "Goats"])
    wide = wide.assign(Code=wide["Country"].str[:3], Key=wide["Series"].str.upper())
    data = read(measured(wide, *(f"{year} [YR{year}]" for year in (2025, 2026, 2027))))
    assert [mode.name for mode in data.modes] == ["Country", "Series", "year"]
    assert list(data.modes[2].labels) == [2025, 2026, 2027]


def test_a_partly_blank_label_is_a_label(tmp_path):
    places = pd.DataFrame({"Province": ["", "East", "West", "", ""], "Country": [*"ABBBC"], "Lat": [1.5, 2, 3, 4, 5]})
    path = saved(tmp_path, measured(places, "1/22/20", "1/23/20", "1/24/20").to_csv(index=False))
    assert list(read(path).modes[0].labels) == ["A", "B", "C", "East, B", "West, B"]
    assert read(path, modes="Province,Country,date").shape == (3, 3, 3)
    crossed = measured(grid(country=LANDS, sex=["", "f", "m"], year=[2030, 2031]), "rate")
    model = dtucker.complete(crossed, **FIT)
    assert list(model.modes[1].labels) == ["(blank)", "f", "m"] and model.evaluate(crossed).unseen == 0


def test_labels_in_merged_cells_are_carried_down(tmp_path):
    PANEL.set_index(["country", "year"]).to_excel(tmp_path / "panel.xlsx")
    assert entries(read(tmp_path / "panel.xlsx")) == entries(read(PANEL))
    assert entries(read(tmp_path / "panel.xlsx", modes="country,year,variable")) == entries(read(PANEL))


YEARS = pd.DataFrame(np.outer([11, 15, 19, 23], [100, 104, 108.5]), pd.Index(LANDS, name="land"), [2026, 2027, 2028])
GAPPY = YEARS.mask(np.eye(4, 3, dtype=bool))


@pytest.mark.parametrize("total", [GAPPY.sum(), YEARS.sum()], ids=["of the known cells", "of all cells"])
@pytest.mark.parametrize("out", ["filled.csv", "filled.parquet"])
def test_a_total_is_left_out_and_kept(total, out, tmp_path):
    table = pd.concat([GAPPY, total.to_frame("Total").T]).rename_axis("land")
    assert any("'Total' in land are totals" in note for note in read(table).notes)
    dtucker.fill(saved(tmp_path, table.to_csv()), tmp_path / out, **FIT)
    filled = (pd.read_csv if out.endswith("csv") else pd.read_parquet)(tmp_path / out)
    np.testing.assert_array_equal(filled.iloc[:, 1:], [*YEARS.to_numpy(), total])


def test_totals_in_a_long_table_and_in_a_column():
    def long(table):
        return table.rename_axis(index="land", columns="year").stack().rename("amount").reset_index()

    both = YEARS.assign(Total=YEARS.sum(axis=1))
    both.loc["World total"] = both.sum()
    assert entries(read(long(both).astype({"year": str}))) == entries(read(YEARS))
    counters = measured(pd.DataFrame({"time": HOURS}), whole=["east", "west"]).eval("BridgeTotal = east + west")
    assert reading(counters) == (["time", "column"], ["east", "west"])
    assert reading(counters, value=["east", "west", "BridgeTotal"])[1] == ["BridgeTotal", "east", "west"]


def test_a_total_beyond_the_sample_is_left_out(monkeypatch):
    monkeypatch.setattr(sheets, "SAMPLE_ROWS", 1000)
    table = measured(pd.DataFrame({"land": [*map("L{}".format, range(1100)), "Total"]}), "2026", "2027")
    assert read(table).shape == (1100, 2)


def test_what_is_only_named_like_a_total_is_data():
    rates = measured(grid(area=["Total", *LANDS], year=range(2020, 2028)), "rate")
    assert read(rates).shape == (5, 8)
    sizes = {"Population, total": 1e7, "Land area": 1e3, "Price": 1.5, "Exports": 1e10}
    table = grid(country=LANDS, series=sizes, year=[2030, 2031])
    table = table.assign(
        value=table["series"].map(sizes).mask((table["series"] == "Exports") & (table["year"] == 2030))
    )
    assert read(table).shape == (4, 4, 2)


def test_the_options_that_a_refusal_prints_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    measured(grid(**{"river bank": ["x", "y"], "date": HOURS[::24], "": range(3)}).drop(columns=""), "a", "b").to_csv(
        "t.csv", index=False
    )
    refusal = CliRunner().invoke(main, "info t.csv")
    assert refusal.exit_code == 2 and "It is not clear what a row of t.csv stands for" in refusal.output
    repeats, samples = (
        shlex.split(each)[1] for each in re.findall(r"^  (--modes .*?)   if", refusal.output, re.MULTILINE)
    )
    with pytest.warns(DTuckerWarning, match="24 of the 36 entries repeat the cell of another.*--modes"):
        assert read("t.csv", modes=repeats).shape == (2, 3, 2)
    assert read("t.csv", modes=samples).shape == (18, 2)


def test_several_values_by_name(tmp_path):
    table = PANEL.assign(oil=PANEL["coal"] * 2, **{"a, b": 1.5})
    for value in (["oil", "coal"], "oil,coal", "OIL, 3"):
        assert reading(table, value=value) == (["country", "year", "variable"], ["coal", "oil"])
    assert read(table, value="a, b").shape == read(table, value=["oil"]).shape == (4, 8)
    for options, message in [
        ({"value": ["oil", "tin"]}, "no column 'tin'"),
        ({"value": ["oil", "coal"], "modes": "land,year"}, "no column 'land'"),
        ({"value": ["oil", "coal"], "layout": "long"}, "one column of values"),
        ({"value": ["oil", "oil"]}, "each only once"),
        ({"layout": "long"}, "could be in any of the columns 'coal', 'gas', 'oil'"),
    ]:
        with pytest.raises(DTuckerError, match=message):
            read(table, **options)


def test_a_model_of_some_columns_fills_only_those():
    exact = grid(country=LANDS, year=range(2020, 2028)).assign(coal=np.outer([1, 2, 3, 4], range(1, 9)).ravel() * 1.5)
    exact = exact.assign(oil=2 * exact["coal"], tin=np.nan, gas=RANDOM(0).random(32))
    table = exact.assign(coal=exact["coal"].mask(exact.index == 5), gas=exact["gas"].mask(exact.index == 6))
    model = dtucker.complete(read(table, value=["coal", "oil"]), **FIT)
    pd.testing.assert_frame_equal(model.fill(table), exact.assign(gas=table["gas"]))
    with pytest.warns(DTuckerWarning, match="The gaps in 'coal', 'gas' are not filled.*--value A,B"):
        dtucker.fill(table.rename(columns={"oil": "value"}), **FIT)


def test_a_lone_series_is_filled_from_its_neighbors_and_queried_by_time():
    level = pd.Series(np.round(50 + 9 * np.sin(np.arange(72) / 5), 1), HOURS.rename("time"), name="level")
    gappy = level.mask(np.arange(72) % 9 == 4)
    with pytest.warns(DTuckerWarning, match="fewer entries"):
        model = dtucker.complete(gappy, rank=1, method="bayes")
    assert (model.fill(gappy, unsupported="blank") - level).abs().max(skipna=False) < 0.5
    assert model.predict({"time": HOURS[5]}) == model.predict({"time": HOURS[5], "column": "level"})


@pytest.mark.parametrize("options", [{}, {"modes": "row,variable"}])
def test_a_model_of_numbered_samples_fills_its_table(options):
    exact = pd.DataFrame(np.outer(RANDOM(0).integers(5, 30, 40), [0.5, 1.5, 2.5]), columns=[*"abc"])
    exact.insert(0, "kind", ["x", "y"] * 20)
    table = exact.assign(b=exact["b"].mask(exact.index == 7))
    pd.testing.assert_frame_equal(dtucker.complete(read(table, **options), **FIT).fill(table), exact)


def test_columns_keep_their_own_signs(tmp_path):
    rows = [f"2031-01-{day:02},${day * 1.5:.2f},{day * 3}%\n" for day in range(1, 9)]
    text = "".join(["date,price,share\n", *rows])
    dtucker.fill(saved(tmp_path, text.replace("$6.00", "").replace("18%", "")), tmp_path / "filled.csv", **FIT)
    assert (tmp_path / "filled.csv").read_text() == text


def test_eurostat_s_keys_and_flags(tmp_path):
    text = "freq,sex,geo\\TIME_PERIOD\t2027 \t2028 \t2029 \n" + "".join(
        f"A,{sex},{geo}\t{size * 10} \t{size * 11} e\t{size * 12}bp\n"
        for size, (sex, geo) in enumerate(itertools.product("FM", ["AA", "BB"]), 1)
        for size in [[1, 2, 3, 6][size - 1]]
    )
    path = saved(tmp_path, text.replace("\t22 e", "\t: c").replace("\t30 ", "\t: "), "flags.tsv")
    data = read(path)
    assert [mode.name for mode in data.modes] == ["sex", "geo", "year"] and entries(data)["M", "BB", 2029] == 72
    dtucker.fill(path, tmp_path / "filled.tsv", **FIT)
    assert (tmp_path / "filled.tsv").read_text() == text.replace("22 e", "22 c").replace("\t30 ", "\t30")
    with pytest.raises(DTuckerError, match="'3 b' in the column 'value' is not a number"):
        read(saved(tmp_path, "a,b,value\nx,p,1\nx,q,3 b\ny,p,2\n"))


@pytest.mark.parametrize("marker", [-200, -9999, 9999, -999.9, -1, 1e20])
def test_a_suspected_marker_is_named_with_its_option(marker):
    table = measured(pd.DataFrame({"time": HOURS}), "small").assign(large=RANDOM(1).normal(0, 1e5, 72))
    table.loc[[3, 9, 20], "small"] = marker
    for source in (table, table[["small"]].to_numpy().reshape(8, 9)):
        with pytest.warns(DTuckerWarning, match=re.escape(f"(--missing {marker})")):
            read(source)
        assert len(read(source, missing=marker)) % 72 == 69


@pytest.mark.parametrize(
    "values",
    [
        np.r_[RANDOM(0).lognormal(3, 1.5, 197).round().clip(max=900), 700, 999, 999],
        RANDOM(0).integers(-1, 30, 200),
        RANDOM(0).integers(-1, 2, 200),
        np.r_[RANDOM(0).normal(0, 70, 198).clip(-190), -200, -200],
        RANDOM(0).normal(0, 1e25, 200),
    ],
)
def test_an_ordinary_extreme_is_no_marker(values):
    assert len(read(values.reshape(10, 20))) == 200


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("tables/wb_databank.csv", (264, 10, 57)),
        ("tables/jhu.csv", (272, 353)),
        ("tables/fremont.csv", (24021, 2)),
        ("tables/eurostat_tps00001.tsv", (55, 12)),
        ("tables/uci_air.csv", (9357, 13)),
        ("gaps/gapminder.csv", (185, 57, 5)),
        ("gaps/txhousing.csv", (46, 187, 5)),
        ("gaps/nyc_weather.csv", (3, 8714, 9)),
    ],
)
def test_public_tables(name, shape, public_data):
    with warnings.catch_warnings(record=True, action="always", category=DTuckerWarning) as caught:
        assert read(public_data / name).shape == shape
    assert ["--missing -200" in str(each.message) for each in caught] == [True] * ("uci" in name)
