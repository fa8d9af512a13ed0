"""Damages small files at random, and checks that `dtucker.read` gives data or a DTuckerError for each.

    python -m tests.io.fuzz --seconds 600 --seed 0 --keep /tmp/faults

Input number N is the same in every run, so `--seed N --count 1` repeats it.
"""

import argparse
import faulthandler
import gzip
import itertools
import json
import random
import re
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import dtucker
from dtucker.io.readers import text
from tests.io.samples import HEADER, sales_frame, sales_text
from tests.io.workbooks.books import FOLDER, book_of, content_of, packed, parts_of

WORDS = [
    *(b"", b" ", b"\n", b"\r", b"\r\n", b",", b";", b"\t", b"|", b"::", b'"', b'""', b"'", b"#", b"%", b"\0", b"\x1a"),
    *(b"\x1f", b"\x0c", b"\xff", b"\xc3", b"\xef\xbb\xbf", b"\xff\xfe", b"{", b"}", b"[", b"]", b"\\", b"\\ud800"),
    *(b"0", b"-1", b"1.5", b"1,234", b"1e999", b"nan", b"inf", b"null", b"true", b"NA", b"Total", b"sep=", b"=A1"),
    *(b"9" * 9, b"9" * 19, b"9" * 400, b"9" * 5000, b"-9223372036854775808", b"x" * 140_000, b"{}", b"[]", b"value"),
    *(b"2024", b"0001-01-01", b"9999-12-31", b"2024-02-30", b"31/12/99", b"25:61", b"+99:00", b"2024-03-31T02:30Z"),
    *(word.encode() for word in ("²", "٣", "−", "\u00a0", "\u2028", "\x85", "İ", "€")),
]
OPTIONS = [
    *[{}] * 16,
    *({"header": line} for line in (0, 1, 3)),
    *({"layout": layout} for layout in ("long", "wide")),
    *({"delimiter": mark} for mark in (" ", ";", "::")),
    *({"encoding": name} for name in ("utf-16", "cp1252", "ascii", "shift_jis")),
    *({"decimal": ","}, {"dates": "day-first"}, {"index_base": 0}, {"missing": -1}, {"modes": "1,2", "value": 3}),
    *({"bins": {"date": "7D"}}, {"modes": "shop,date:weekday"}),
]


def seeds():
    frame = sales_frame()
    records = frame.to_json(orient="records", lines=True, date_format="iso")
    entries = "".join(f"{i} {j} {k} {i * j + k}.5\n" for i, j, k in itertools.product((1, 2), (1, 2, 3), (1, 2)))
    hours = [f"2024-03-31T{hour:02}:00+01:00,{hour}.5,{hour % 5 or ''},{hour * 3}\n" for hour in range(12)]
    rows = [
        ["Sales"],
        HEADER,
        *frame.replace({np.nan: None}).to_numpy().tolist(),
        ["Total", None, None, "=SUM(D3:D26)"],
    ]
    texts = {
        "long.csv": sales_text(),
        "margins.csv": "Sales\n\n" + sales_text(";", quote=True, date="%d.%m.%Y") + "Total;;;1\nSource: tills\n",
        "spaces.txt": sales_text(" ", gap="NA", date="%Y%m%d"),
        "sensors.csv": "time,north,east,south\n" + "".join(hours),
        "years.tsv": "country\tcode\t2019\t2020\t2021\nAval\tAV\t1,5\t:\t3 e\nElba\tEL\t4\t5,5\t6\nTotal\t\t5\t5\t9\n",
        "panel.csv": "country,year,people,income\n"
        + "".join(f"{c},{y},{y % 7},{y / 8}\n" for c in "AB" for y in (2001, 2002, 2003)),
        "split.csv": "year,month,day,rain,sun\n"
        + "".join(f"2024,{m},{d},{m}.{d},{d * m}\n" for m in (1, 2) for d in (1, 2, 3)),
        "dated.csv": "place,1/22/20,1/23/20,1/24/20\nnorth,1,,3\nsouth,4,5,6\n",
        "matrix.csv": "1.5,2,3\n4,,6\n7,8,9.5\n",
        "ratings.dat": "".join(f"{u}::{m}::{u + m}::97830076{u}\n" for u in (1, 2) for m in (1, 2, 3)),
        "plain.tns": entries,
        "shaped.tns": "# shape 2 3 2\n" + entries,
        "counted.tns": "3 12\n2 3 2\n" + entries,
        "toolbox.txt": "sptensor\n3\n2 3 2\n12\n" + entries,
        "dense.txt": "tensor\n2\n2 2\n1\n2\nnan\n4\n",
        "sparse.mtx": "%%MatrixMarket matrix coordinate real symmetric\n% a remark\n3 3 3\n1 1 1.5\n2 1 2\n3 2 -1\n",
        "pattern.mtx": "%%MatrixMarket matrix coordinate pattern general\n2 3 2\n1 1\n2 3\n",
        "dense.mtx": "%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n",
        "records.jsonl": records,
        "records.json": json.dumps([json.loads(line) for line in records.splitlines()], indent=1),
    }
    return {name: each.encode() for name, each in texts.items()} | {
        "formulas.xlsx": content_of(book_of(rows, E3="=D3*2"), stored=7),
        "wide.xlsx": content_of(book_of([["shop", 2021, 2022], ["north", 1.5, None], ["south", 2.5, "=B3"]])),
        **{name: (FOLDER / name).read_bytes() for name in ("sales.xls", "sales.ods")},
    }


def damaged(content, rng, binary=False):
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at, lines = rng.randrange(len(content) + 1), content.splitlines(keepends=True) or [b""]
        words = list(re.finditer(rb"[\w.:+-]+", content))
        match 0 if binary else rng.randrange(9):
            case 0:
                content = content[:at] + rng.randbytes(1) + content[at + 1 :]
            case 1:
                content = content[:at] + rng.choice(WORDS) + content[at + rng.choice([0, 0, 1, 20]) :]
            case 2:
                content = content[:at]
            case 3:
                lines.insert(rng.randrange(len(lines)), rng.choice(lines))
                content = b"".join(lines)
            case 4:
                content = b"".join(line for line in lines if rng.random() < 0.7)
            case 5 if words and len(content) < 10_000:
                content = content.replace(rng.choice(words)[0], rng.choice(WORDS)[:400])
            case _ if words:
                word = rng.choice(words)
                content = content[: word.start()] + rng.choice([*WORDS, rng.choice(words)[0]]) + content[word.end() :]
    return content


def case(number, files):
    """A file's name and content, options, and the size of the blocks to read it in."""
    rng = random.Random(number)
    name = rng.choice(sorted(files))
    content = files[name]
    if name.endswith((".xlsx", ".ods")) and rng.random() < 0.9:
        parts = parts_of(content)
        part = rng.choice([part for part in parts if re.search("sheet|content|workbook|Strings|styles", part)])
        content = packed(parts | {part: damaged(parts[part], rng)})
    elif name.endswith((".xlsx", ".ods", ".xls")):
        content = damaged(content, rng, binary=True)
    else:
        content = damaged(content, rng)
        if rng.random() < 0.03:
            content = content.decode(errors="replace").encode("utf-16")
        if rng.random() < 0.03:
            content = damaged(gzip.compress(content, mtime=0), rng, binary=True)
    return name, content, rng.choice(OPTIONS), rng.choice([200, 2**24, 2**24])


def outcome(path, options):
    try:
        with warnings.catch_warnings(action="ignore"):
            dtucker.read(path, **options)
    except dtucker.DTuckerError:
        return "refused"
    except Exception as error:
        ours = [frame for frame in traceback.extract_tb(error.__traceback__) if "dtucker" in Path(frame.filename).parts]
        return f"{type(error).__name__} in {Path(ours[-1].filename).name}:{ours[-1].lineno} ({ours[-1].name})"
    return "read"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0, help="the number of the first input")
    parser.add_argument("--count", type=int, default=10**9)
    parser.add_argument("--only", default="", help="a pattern for the names of the files to start from")
    parser.add_argument("--keep", type=Path, help="a folder for the first input of each fault")
    given = parser.parse_args()
    folder = given.keep or Path(tempfile.mkdtemp(prefix="fuzz-"))
    folder.mkdir(parents=True, exist_ok=True)
    files = {name: content for name, content in seeds().items() if re.search(given.only, name)}
    counts, end = Counter(), time.monotonic() + given.seconds
    for number in range(given.seed, given.seed + given.count):
        name, content, options, text.BLOCK_BYTES = case(number, files)
        # The file stays behind if it hangs or kills this process.
        (path := folder / f"{number}-{name}").write_bytes(content)
        faulthandler.dump_traceback_later(30, exit=True)
        counts[result := outcome(path, options)] += 1
        if result in ("read", "refused") or counts[result] > 1:
            path.unlink()
        else:
            print(f"{result}: {path} {options}", flush=True)
        if time.monotonic() > end:
            break
    faulthandler.cancel_dump_traceback_later()
    print(f"{counts.total():,} inputs: {dict(counts)}")
    return bool(counts.keys() - {"read", "refused"})


if __name__ == "__main__":
    raise SystemExit(main())
