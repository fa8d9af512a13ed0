"""Made-up ratings in each layout of MovieLens, served on loopback."""

import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from dtucker import DTuckerError
from dtucker.datasets import movielens

RATINGS = [(user, film, 1 + (user * film) % 5, 10**9 + 400_000 * user) for user in (1, 2, 3) for film in (1, 2, 5, 10)]
FILMS = [(1, "Été, L' (1995)", "Action"), (2, "B: 2", "Action"), (5, "C", "Western"), (10, "D", "Western")]
TAGS = [(1, 2, "NA", 10**9), (2, 5, "NA", 10**9)]


def lines(rows, delimiter, header=""):
    quote = (lambda cell: f'"{cell}"' if "," in cell else cell) if delimiter == "," else str
    return header + "".join(delimiter.join(quote(str(cell)) for cell in row) + "\n" for row in rows)


FLAGGED = [
    (film, title, "", "", "", 0, int(genre == "Action"), *[0] * 16, int(genre == "Western"))
    for film, title, genre in FILMS
]
CSV = {
    "ratings.csv": lines(RATINGS, ",", "userId,movieId,rating,timestamp\n"),
    "movies.csv": lines(FILMS, ",", "movieId,title,genres\n"),
    "tags.csv": lines(TAGS, ",", "userId,movieId,tag,timestamp\n"),
}
EDITIONS = {
    "100k": {"u.data": lines(RATINGS, "\t"), "u.item": lines(FLAGGED, "|").encode("latin-1")},
    "1m": {"ratings.dat": lines(RATINGS, "::"), "movies.dat": lines(FILMS, "::").encode("latin-1")},
    "10m": {"ratings.dat": lines(RATINGS, "::"), "movies.dat": lines(FILMS, "::"), "tags.dat": lines(TAGS, "::")},
    **dict.fromkeys(["20m", "25m", "latest-small"], CSV),
}


@pytest.fixture
def served(tmp_path):
    folder = tmp_path / "served"
    folder.mkdir()
    for edition, files in EDITIONS.items():
        with zipfile.ZipFile(folder / f"ml-{edition}.zip", "w") as archive:
            for name, content in files.items():
                archive.writestr(f"ml-{edition}/{name}", content)
    return folder


@pytest.fixture
def load(served, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=served)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield partial(movielens, cache=tmp_path / "cache", mirror=f"http://127.0.0.1:{server.server_port}")
        server.shutdown()


@pytest.mark.parametrize("edition", EDITIONS)
def test_an_edition_is_downloaded_once_and_read_in_weeks(load, served, edition):
    load(edition)
    (served / f"ml-{edition}.zip").unlink()
    found = load(edition)
    table = found.ratings.to_frame()
    seconds = table.timestamp.astype("datetime64[s]").astype(int)
    expected = [(*row[:3], row[3] - row[3] % (7 * 24 * 3600)) for row in RATINGS]
    assert sorted(zip(table.userId, table.movieId, table.rating, seconds, strict=True)) == expected
    assert found.titles.to_dict() == {film: title for film, title, _ in FILMS}
    similarity = found.features["movieId"] @ found.features["movieId"].T
    assert similarity.loc[1, 2] > 0.5 and similarity.loc[1, 10] == pytest.approx(0)
    assert (similarity.loc[2, 5] > 0.1) == (edition not in ("100k", "1m"))  # They share only a tag.


def test_a_zip_or_folder_of_the_user_is_read(load, served, tmp_path):
    expected = load("10m").ratings.fingerprint
    zipfile.ZipFile(served / "ml-10m.zip").extractall(tmp_path / "unpacked")
    for source in (served / "ml-10m.zip", tmp_path / "unpacked", str(tmp_path / "unpacked" / "ml-10m")):
        ratings = load(source, store=tmp_path / "store", overwrite=True).ratings
        assert (ratings.fingerprint, ratings.store) == (expected, str(tmp_path / "store"))
    (tmp_path / "unpacked" / "ml-10m" / "movies.dat").unlink()
    assert load(tmp_path / "unpacked").features == {}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: None, "Cannot download.*404"),
        (lambda content: content[:-40], "not an intact zip"),
        (lambda content: content.replace(b"Western", b"Eastern"), "checksum of ml-1m/movies.dat"),
    ],
)
def test_a_bad_download_is_named_and_not_cached(load, served, tmp_path, damage, message):
    archive = served / "ml-1m.zip"
    content = damage(archive.read_bytes())
    archive.unlink() if content is None else archive.write_bytes(content)
    with pytest.raises(DTuckerError, match=message):
        load("1m")
    assert not list((tmp_path / "cache").iterdir())


def test_a_wrong_name_or_folder_is_refused(load, served):
    with pytest.raises(DTuckerError, match="100k, 1m, 10m, 20m, 25m, latest-small"):
        load("2m")
    with pytest.raises(DTuckerError, match="holds none of"):
        load(served)


def test_real_folders(load, public_data):
    small = load(public_data / "ml-latest-small")
    assert (len(small.ratings), small.ratings.shape[:2]) == (100_836, (610, 9724))
    assert small.titles[1] == "Toy Story (1995)" and small.features["movieId"].shape[1] == 20
    tweets = load(public_data / "movietweetings")
    assert len(tweets.ratings) == 10_000 and tweets.ratings.modes[1].labels.isin(tweets.titles.index).all()
