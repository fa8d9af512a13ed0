"""The MovieLens ratings of GroupLens (Harper and Konstan 2015), in the three layouts that they come in."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pooch

from dtucker.data import labels as labeling
from dtucker.data.entries.store import KIND
from dtucker.data.observations import Observations
from dtucker.data.text_features import text_features
from dtucker.datasets.archives import download, unpack
from dtucker.engine import OptionalClient
from dtucker.errors import DTuckerError
from dtucker.io import ReadOptions
from dtucker.io.ingest.ingest import ingest
from dtucker.io.read import open_source
from dtucker.storage import PathLike, check_writable

EDITIONS = ("100k", "1m", "10m", "20m", "25m", "latest-small")

_RATINGS = ("ratings.csv", "ratings.dat", "u.data")
_FILMS = ("movies.csv", "movies.dat", "u.item")
_TAGS = ("tags.csv", "tags.dat")
# What the last columns of u.item flag, after one for "unknown".
_GENRES = (
    "Action Adventure Animation Children's Comedy Crime Documentary Drama Fantasy Film-Noir Horror Musical "
    "Mystery Romance Sci-Fi Thriller War Western"
)


@dataclass(frozen=True, eq=False)
class MovieLens:
    """The ratings, features and titles of a MovieLens edition, from `movielens`.

    Attributes
    ----------
    ratings : Observations
        Ratings by userId, movieId and timestamp, the last in bins of seven days.
    features : dict
        ``{"movieId": DataFrame}`` from genres and tags, for the ``features`` of `dtucker.complete`.
        Empty if the folder has no list of films.
    titles : Series
        Each film's title, by movieId.
    """

    ratings: Observations
    features: dict[str, pd.DataFrame]
    titles: pd.Series


def movielens(
    source: PathLike = "latest-small",
    *,
    store: PathLike | None = None,
    overwrite: bool = False,
    cache: PathLike | None = None,
    mirror: str = "https://files.grouplens.org/datasets/movielens",
    client: OptionalClient = None,
) -> MovieLens:
    """Read MovieLens ratings in weekly bins, with features from the films' genres and tags.

    The terms of use are in the README of each archive.

    Parameters
    ----------
    source : str or path
        An edition to download: "100k", "1m", "10m", "20m", "25m" or "latest-small". Or the path of a
        folder or zip archive that you have.
    store : path or URL, optional
        Write the ratings into a store here, as ``dtucker ingest`` does.
    overwrite : bool
        Replace the store if it exists.
    cache : path, optional
        The folder for downloads and unpacked files. By default, "dtucker" in the user's cache folder.
    mirror : str
        The address under which ``ml-<edition>.zip`` is found.
    client : distributed.Client, optional
        The workers that write the store. They must see both the store and the ratings file.

    Returns
    -------
    MovieLens
        The ratings, and the films' features and titles.

    References
    ----------
    Harper and Konstan (2015). The MovieLens datasets: history and context.

    Examples
    --------
    ``movielens("latest-small")`` downloads that edition. A folder in the same layout needs no network:

    >>> from pathlib import Path
    >>> import pandas as pd
    >>> from dtucker.datasets import movielens
    >>> Path("films").mkdir()
    >>> ratings = {"userId": [1, 1, 2], "movieId": [10, 20, 10], "rating": [4, 3.5, 5], "timestamp": 1_500_000_000}
    >>> pd.DataFrame(ratings).to_csv("films/ratings.csv", index=False)
    >>> movielens("films").ratings.shape
    (2, 2, 1)
    """
    if store is not None:
        check_writable(store, overwrite, KIND)
    files = _files(source, Path(cache or pooch.os_cache("dtucker")).expanduser(), mirror)
    ratings, films, tags = (next((files[n] for n in names if n in files), None) for names in (_RATINGS, _FILMS, _TAGS))
    if ratings is None:
        raise DTuckerError(f"{source} holds none of {', '.join(_RATINGS)}. Pass a MovieLens folder or zip archive.")
    titles, features = pd.Series(name="title", dtype=str), {}
    if films is not None:
        table = _side_table(films, ["movieId", "title", "genres"])
        texts = [table["genres"].replace("(no genres listed)", "")]
        if tags is not None:
            texts.append(_side_table(tags, ["userId", "movieId", "tag", "timestamp"])["tag"])
        titles, features = table["title"], {"movieId": text_features(texts)}
    options = ReadOptions(modes=["userId", "movieId", "timestamp"], value="rating", bins={"timestamp": "7D"})
    data = ingest(open_source(ratings, options, client), store, overwrite=overwrite, client=client)
    return MovieLens(data, features, titles)


def _files(source: PathLike, cache: Path, mirror: str) -> Mapping[str, Path]:
    names = (*_RATINGS, *_FILMS, *_TAGS)
    path = Path(source).expanduser()
    if isinstance(source, str) and source.lower() in EDITIONS:
        path = cache / f"ml-{source.lower()}.zip"
        download(f"{mirror.rstrip('/')}/{path.name}", path)
    if path.is_file():
        return unpack(path, names, cache)
    if not path.is_dir():
        raise DTuckerError(
            f"{str(source)!r} is neither an edition of MovieLens ({', '.join(EDITIONS)}) nor the path of a "
            "folder or zip archive."
        )
    # Unpacking an archive often leaves its folder within another.
    inner = {file.parent for name in _RATINGS for file in path.glob(f"*/{name}")}
    if len(inner) == 1 and not any((path / name).exists() for name in _RATINGS):
        path = inner.pop()
    return {name: path / name for name in names if (path / name).is_file()}


def _side_table(file: Path, columns: list[str]) -> pd.DataFrame:
    """A list of films or tags as text, indexed by movieId."""
    content = file.read_bytes()
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")  # the editions 100k and 1m
    lines = [line.rstrip("\r") for line in text.split("\n") if line.strip()]
    try:
        if file.suffix == ".csv":
            table = pd.read_csv(io.StringIO(text), dtype=str, na_filter=False, usecols=columns)
        elif file.suffix == ".dat":
            table = pd.DataFrame([line.split("::", len(columns) - 1) for line in lines], columns=columns)
        else:
            rows = [line.split("|") for line in lines]
            genres = np.array(_GENRES.split())
            flagged = ["|".join(genres[np.array(row[6:]) == "1"]) for row in rows]
            table = pd.DataFrame([(*row[:2], each) for row, each in zip(rows, flagged, strict=True)], columns=columns)
    except (ValueError, IndexError) as error:
        raise DTuckerError(f"{file} does not have the layout of MovieLens: {error}. Restore or remove it.") from error
    codes, ids = labeling.factorize(table.pop("movieId"))
    return table.set_axis(labeling.typed(ids)[codes].rename("movieId"))
