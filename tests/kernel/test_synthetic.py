import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn.datasets import load_svmlight_file

from lambda_admm.core.data.sources import synthetic
from lambda_admm.core.data.sources.synthetic import Spec
from lambda_admm.core.errors import InputError
from support.kernels import joined


def generate(spec, workers=1):
    return joined(synthetic.deal(spec, workers), spec.d)


@pytest.mark.parametrize(("spec", "workers"), [(Spec(20_000), 2), (Spec(20_000), 7), (Spec(5, 9, 0.5), 16)])
def test_the_rows_are_the_same_for_every_worker_count(spec, workers):
    (X, y), (expected, labels) = generate(spec, workers), generate(spec)
    assert_array_equal(y, labels)
    assert (expected != X).nnz == 0
    assert (generate(Spec(spec.n, spec.d, spec.density, seed=1))[0] != X).nnz > 0


@pytest.mark.parametrize(("d", "density"), [(80, 0.125), (20, 0.5)], ids=["redrawn", "ranked"])
def test_the_distribution(d, density):
    X, y = generate(Spec(30_000, d, density))
    assert_array_equal((X != 0).sum(axis=1), 10)
    assert stats.binomtest(np.sum(y == 1), len(y)).pvalue > 0.001
    assert stats.chisquare(np.bincount(X.indices)).pvalue > 0.001
    values = X.data.reshape(-1, 10) * y[:, None]
    assert values.mean() == pytest.approx(0.5, abs=0.01)
    assert values.var(axis=1, ddof=1).mean() == pytest.approx(1, abs=0.01)
    assert values.mean(axis=1).var() == pytest.approx(1 / 12 + 1 / 10, abs=0.005)  # ν is drawn once a row.


@pytest.mark.parametrize(
    "spec", [Spec(7000), Spec(50, 1, 1.0), Spec(40, 3_200_000, 1e-5), Spec(30, 100, 1.0)]
)
def test_the_file_holds_exactly_the_generated_rows(spec, tmp_path):
    synthetic.write_libsvm(spec, tmp_path / "rows.svm")
    X, y = load_svmlight_file(tmp_path / "rows.svm", n_features=spec.d, zero_based=False)
    expected, labels = generate(spec)
    assert_array_equal(y, labels)
    assert (expected != X).nnz == 0


def test_specs_are_read():
    assert str(Spec.parse("synthetic")) == "synthetic:n=600000,d=10000,density=0.001,seed=0"
    assert str(Spec.parse("synthetic:seed=4, n=2e3")) == "synthetic:n=2000,d=10000,density=0.001,seed=4"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("rows=5", 'unexpected "rows=5"'),
        ("n=5,n=6", 'unexpected "n=6"'),
        ("n=1.5", "n must be a whole number"),
        ("n", "n must be a whole number"),
        ("d=inf", "d must be a whole number"),
        ("n=0", "n must be at least 1"),
        ("d=1e9", "d must be from 1 to"),
        ("density=nan", "density must be above 0"),
        ("density=much", "density must be a number"),
        ("d=1e6,density=1", "density × d"),
        ("seed=-1", "seed must not be negative"),
    ],
)
def test_bad_specs_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Spec.parse(f"synthetic:{settings}")
