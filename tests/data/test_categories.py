"""Categories at scale: hashing, pooling and crosses, against plain Python and pandas."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lambda_admm
from lambda_admm import InputError, Model
from lambda_admm.core.data.tables.strings import Strings
from lambda_admm.scheduler.datasets import names
from lambda_admm.scheduler.datasets.tables import profiling, rules, stored, training
from support.tables import read

RANDOM = np.random.default_rng(0)
LOG = pd.DataFrame(
    {
        "x": RANDOM.normal(size=600),
        "site": [f"site {level}" for level in RANDOM.zipf(1.3, 600) % 150],
        "ad": RANDOM.choice(["red", "green", "blue", None], 600),
        "y": RANDOM.integers(2, size=600),
    }
)


def murmur(text, seed):
    """MurmurHash64A, from its definition, less the highest bit."""
    data, m, mask = text.encode(), 0xC6A4A7935BD1E995, 2**64 - 1
    h = seed ^ (len(data) * m & mask)
    for at in range(0, len(data), 8):
        k = int.from_bytes(data[at : at + 8], "little")
        if at + 8 <= len(data):
            k = k * m & mask
            k = (k ^ k >> 47) * m & mask
        h = (h ^ k) * m & mask
    h = (h ^ h >> 47) * m & mask
    return (h ^ h >> 47) % 2**63


@given(st.lists(st.text(max_size=20)), st.integers(0, 2**63 - 1))
def test_the_hash_is_murmur(words, seed):
    assert Strings.of(words).hashes(seed).tolist() == [murmur(word, seed) for word in words]


@given(st.lists(st.text("aAßİe\u0301 \t\n\0\x1c\xa0-.07٣", max_size=6)))
def test_keys_are_those_that_the_first_release_made_one_by_one(words):
    def key(text):
        text = " ".join(unicodedata.normalize("NFC", text).split())
        return re.sub(r"^(-?\d+)\.0+$", r"\1", text.casefold()) if len(text) > 1 else text

    assert Strings.of(words).keys().array.to_pylist() == list(map(key, words))


@pytest.mark.parametrize("bits", [2, 9])
def test_hashed_columns_share_their_features(bits):
    data, expected = read(LOG, target="y", hash=bits), np.zeros((600, 1 << bits))
    for name in ("site", "ad"):
        for row, word in LOG[name].dropna().items():
            expected[row, murmur(word, murmur(name, 0)) % (1 << bits)] += 1
    assert data.names[:3] == ["x", "ad is missing", "hash 0"]
    np.testing.assert_array_equal(data.X[:, 2:], expected)


@pytest.mark.parametrize("limit", [1000, 20])
def test_rare_levels_are_pooled_exactly_however_many_there_are(monkeypatch, limit):
    monkeypatch.setattr(rules, "MAX_CATEGORIES", limit)
    monkeypatch.setattr(profiling, "Page", lambda *given, page=profiling.Page: page(*given[:2], 16))
    data, counts = read(LOG, target="y", min_count=3), LOG.site.map(LOG.site.value_counts())
    expected = (
        pd.get_dummies(LOG.site.where(counts >= 3)).add_prefix("site=").assign(**{"site is rare": counts < 3})
    )
    assert {name: values for name, values in data.features.items() if "site" in name} == expected.to_dict(
        "list"
    )
    assert "ad is rare" not in data.names and "pooled in 'site'" in data.notes


def test_a_column_past_the_limit_is_hashed_if_its_values_recur(monkeypatch):
    monkeypatch.setattr(rules, "MAX_CATEGORIES", 40)
    monkeypatch.setattr(training, "DEFAULT_BITS", 6)
    log = LOG.assign(token=[f"t{row}" for row in range(600)])
    data = read(log, target="y")
    assert "as they have over 40 values: 'site'" in data.notes and "as categories): 'token'" in data.notes
    assert data.X[:, -64:].sum(axis=1).tolist() == [1] * 600 and "ad=red" in data.names
    assert read(log[::-1], target="y", workers=7).encoding == data.encoding


def test_a_cross_has_a_feature_for_each_pair():
    log = LOG.assign(big=(LOG.x > 0).astype(int))
    data = read(log, target="y", cross=["ad:big"], drop=["ad", "site"])
    expected = pd.get_dummies(log.ad.fillna("") + ":" + log.big.astype(str)).add_prefix("ad:big=")
    assert data.features == {"x": log.x.tolist(), "big": log.big.tolist(), **expected.to_dict("list")}
    for cross, message in (("ad", "as in A:B"), ("ad:y", "give the target away"), ("ad:sit", "Did you mean")):
        with pytest.raises(InputError, match=message):
            read(log, target="y", cross=[cross])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"hash": 7},
        {"min_count": 4},
        {"hash": 7, "min_count": 4},
        {"cross": ["site:ad"], "verbatim": ["ad"]},
    ],
    ids=str,
)
def test_a_saved_model_encodes_as_its_fit_did(tmp_path, monkeypatch, options):
    for module, name in ((names, "LISTED"), (stored, "_LISTED"), (training, "_SORTED")):
        monkeypatch.setattr(module, name, 5)  # as if there were millions
    result = lambda_admm.fit(LOG, target="y", l2=1, tol=1e-3, out=tmp_path / "run", **options)
    model, data = Model.load(result.run), read(LOG, target="y", **options)
    assert not isinstance(model.feature_names, list)
    assert model.feature_names[:] == list(data.names) and len(data.names) == model.width
    np.testing.assert_allclose(
        lambda_admm.predict(model, LOG, probabilities=True), model.predict_proba(data.X)
    )
    if "min_count" in options:
        rare = LOG.site.value_counts().index[-1]
        assert (
            len(
                set(
                    lambda_admm.predict(
                        model, LOG[:2].assign(x=0, ad="red", site=[rare, "new"]), probabilities=True
                    )[:, 1]
                )
            )
            == 1
        )
