"""Features from words such as genres and tags: TF-IDF, then a truncated SVD (Zhou et al. 2017)."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.linalg import svds

from dtucker.data.labels import as_text
from dtucker.errors import DTuckerError
from dtucker.tensor.products import Array

# "Sci-Fi" and "children's" are one word each.
_WORD = re.compile(r"\w+(?:[-'’]\w+)*")


def text_features(texts: pd.Series | Sequence[pd.Series], *, dimensions: int = 20) -> pd.DataFrame:
    """Turn each label's words into a few numbers, for the ``features`` of `dtucker.complete`.

    Words are compared without case. Each label's word counts are weighted by inverse document frequency
    and scaled to unit length, and the result is projected on its leading singular vectors.

    Parameters
    ----------
    texts : Series of text, or several
        Indexed by label. A label may occur any number of times; all its words are pooled.
    dimensions : int
        The most columns to return. There are fewer if the texts have fewer independent directions.

    Returns
    -------
    DataFrame
        Indexed by label, strongest column first. A label that shares no word with another is left out.

    References
    ----------
    Zhou et al. (2017). Riemannian tensor completion with side information.

    Examples
    --------
    >>> import pandas as pd
    >>> import dtucker
    >>> genres = pd.Series({1: "Comedy|Romance", 2: "Comedy", 3: "War|Drama", 4: "Drama|Romance"})
    >>> dtucker.text_features(genres, dimensions=2).shape
    (4, 2)
    """
    if not isinstance(dimensions, int | np.integer) or dimensions < 1:
        raise DTuckerError(f"dimensions must be a positive whole number, not {dimensions!r}.")
    labels, counts = _count_words(_pooled(texts))
    weights = counts * (1 + np.log((1 + len(labels)) / (1 + (counts > 0).sum(axis=0))))
    weights = sparse.csr_array(weights / np.sqrt((weights * weights).sum(axis=1))[:, None])
    scores = _leading_scores(weights, dimensions)
    return pd.DataFrame(scores, labels, [f"feature{number + 1}" for number in range(scores.shape[1])])


def text_columns(tables: Mapping[str, pd.DataFrame], label: str | None, names: Sequence[str] | None) -> list[pd.Series]:
    """The named columns of tables, or else all that hold text, indexed by label. Names match in any case."""
    label = label or str(next(iter(tables.values())).columns[0])
    wanted = {_key(name): name for name in names or ()}
    texts: list[pd.Series] = []
    found: set[str] = set()
    for source, table in tables.items():
        columns = {_key(name): column for name, column in table.items()}
        listed = f"Its columns are {', '.join(map(str, table.columns))}."
        if (labels := columns.pop(_key(label), None)) is None:
            raise DTuckerError(f"{source} has no column of labels {label!r}; name it with --label. {listed}")
        keys = [key for key in columns if (key in wanted if wanted else columns[key].dtype.kind == "O")]
        if not keys:
            what = " or ".join(map(repr, wanted.values())) or "of text"
            raise DTuckerError(f"{source} has no column {what} beside its labels. {listed}")
        index = pd.Index(labels, name=texts[0].index.name if texts else labels.name)
        texts += [columns[key].set_axis(index).rename(f"{columns[key].name} of {source}") for key in keys]
        found.update(keys)
    if absent := [name for key, name in wanted.items() if key not in found]:
        every = dict.fromkeys(str(name) for table in tables.values() for name in table.columns)
        raise DTuckerError(f"No table has a column of text {absent[0]!r}. The columns are {', '.join(every)}.")
    return texts


def _key(name: object) -> str:
    return str(name).strip().casefold()


def _pooled(texts: pd.Series | Sequence[pd.Series]) -> pd.Series:
    series = [texts] if isinstance(texts, pd.Series) else texts
    if not (isinstance(series, Sequence) and series and all(isinstance(one, pd.Series) for one in series)):
        raise DTuckerError(
            "text_features takes a pandas Series of text indexed by label, or a list of them, "
            'such as movies.set_index("movieId")["genres"].'
        )
    pooled = pd.concat([one.dropna().astype(str) for one in series])
    pooled = pooled[pooled.index.notna()]
    # One table may hold the label 7 and another "7".
    if pooled.index.dtype == object:
        pooled.index = as_text(pooled.index).rename(pooled.index.name)
    return pooled


def _count_words(texts: pd.Series) -> tuple[pd.Index, sparse.csr_array]:
    """Labels × words, without the words of a single label, which relate it to no other."""
    words = texts.map(lambda text: _WORD.findall(text.casefold())).explode().dropna()
    rows, labels = words.index.factorize()
    columns, vocabulary = words.factorize()
    counts = sparse.csr_array((np.ones(len(words)), (rows, columns)), shape=(len(labels), len(vocabulary)))
    counts = counts[:, (counts > 0).sum(axis=0) > 1]
    if not counts.nnz:
        raise DTuckerError("No two labels share a word, so the text gives no features. Try other columns.")
    kept = counts.sum(axis=1) > 0
    return labels[kept].rename(texts.index.name), counts[kept]


def _leading_scores(weights: sparse.csr_array, dimensions: int) -> Array:
    if min(weights.shape) <= 2 * dimensions + 1:
        left, values, _ = linalg.svd(weights.toarray(), full_matrices=False)
    else:
        start = np.random.default_rng(0).normal(size=min(weights.shape))
        left, values, _ = svds(weights, dimensions, v0=start)
    kept = np.argsort(-values)[: min(dimensions, np.sum(values > 1e-7 * values.max()))]
    scores = left[:, kept] * values[kept]
    # An SVD leaves the signs open. Fixing them gives the same file on every machine.
    return scores * np.sign(scores[np.abs(scores).argmax(axis=0), np.arange(len(kept))])
