"""FactorialHMM among scikit-learn's tools."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_array_equal
from oracles import random_model
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted

from fhmmsep import FactorialHMM, InputError

OWN_WORDS = "the input is refused, but in this package's words"
EXPECTED_FAILURES = {
    "check_methods_sample_order_invariance": "frames are a sequence, so their order matters",
    "check_fit1d": "a one-dimensional X is a trace of one feature",
    "check_dtype_object": "a value that is no number raises InputError, not TypeError",
    "check_fit2d_predict1d": OWN_WORDS,
    "check_n_features_in_after_fitting": OWN_WORDS,
    "check_complex_data": OWN_WORDS,
    "check_estimators_empty_data_messages": OWN_WORDS,
}
LENGTHS = [100, 1, 199]


@pytest.fixture(scope="module")
def X():
    return np.round(10 * random_model((2, 2)).sample(300, random_state=0)[0])


@pytest.fixture(scope="module")
def fitted(X):
    return FactorialHMM(random_state=0).fit(X)


@pytest.mark.filterwarnings("ignore:a 1 for each frame")
@parametrize_with_checks([FactorialHMM()], expected_failed_checks=lambda _: EXPECTED_FAILURES)
def test_the_estimator_checks(estimator, check):
    check(estimator)


def test_clone_and_pickle(X, fitted):
    twin = clone(fitted)
    assert twin.get_params() == fitted.get_params()
    with pytest.raises(NotFittedError):
        twin.predict(X)
    assert pickle.loads(pickle.dumps(fitted)).score(X) == fitted.score(X)


def test_parameters_are_set_and_shown_as_in_scikit_learn(fitted):
    model = FactorialHMM().set_params(n_states=(2, 3), tol=0.1)
    assert repr(model) == "FactorialHMM(n_states=(2, 3), tol=0.1)"
    with pytest.raises(InputError, match="parameter 'chains'"):
        model.set_params(chains=2)
    with pytest.raises(NotFittedError):
        check_is_fitted(model)
    check_is_fitted(fitted)
    assert get_tags(model).input_tags.allow_nan


def test_pipelines_and_grid_search(X, fitted):
    pipeline = make_pipeline(StandardScaler(), FactorialHMM(random_state=0)).fit(X)
    assert_array_equal(pipeline.predict(X), fitted.predict(X))
    grid = GridSearchCV(FactorialHMM(random_state=0), {"max_chains": [0, 2]}, cv=2).fit(X)
    assert grid.best_params_ == {"max_chains": 2}


def in_a_pipeline():
    return make_pipeline(FunctionTransformer(), FactorialHMM(random_state=0))


@pytest.mark.parametrize(
    "y", [np.arange(300), np.zeros(300), ["a", "b"] * 150, np.ones((300, 2)) / 2]
)
def test_a_target_is_ignored(X, fitted, y):
    pipeline = in_a_pipeline().fit(X, y)
    assert pipeline[-1].fic_ == fitted.fic_
    assert pipeline.score(X, y) == fitted.score(X)


def test_a_target_of_ones_is_not_taken_for_lengths(X, fitted):
    with pytest.warns(UserWarning, match="pass lengths by name"):
        assert in_a_pipeline().fit(X, np.ones(len(X)))[-1].fic_ == fitted.fic_
    assert fitted.score(X, lengths=np.ones(len(X))) < fitted.score(X)


def test_lengths_go_by_position_by_name_and_through_a_pipeline(X, fitted):
    apart = FactorialHMM(random_state=0).fit(X, LENGTHS)
    assert apart.fic_ != fitted.fic_
    assert apart.score(X, LENGTHS) == apart.score(X, lengths=LENGTHS) != apart.score(X)
    assert in_a_pipeline().fit(X, factorialhmm__lengths=LENGTHS)[-1].fic_ == apart.fic_
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = in_a_pipeline()
        pipeline[-1].set_fit_request(lengths=True)
        assert pipeline.fit(X, np.arange(300), lengths=LENGTHS)[-1].fic_ == apart.fic_
    with pytest.raises(InputError, match="given twice"):
        fitted.score(X, LENGTHS, lengths=LENGTHS)


def test_the_command_line_does_without_scikit_learn(X, tmp_path):
    np.save(tmp_path / "x.npy", X)
    script = (
        "import sys, fhmmsep.cli as c; c.main(['fit', 'x.npy']); print('sklearn' in sys.modules)"
    )
    ran = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert (tmp_path / "separated/x/model.npz").exists()
    assert ran.stdout.split()[-1] == "False"
