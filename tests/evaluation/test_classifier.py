"""The scikit-learn classifier."""

import pickle

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("sklearn")

from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OrdinalEncoder
from sklearn.utils.estimator_checks import parametrize_with_checks

import aldag_jax as ax

pytestmark = pytest.mark.filterwarnings("ignore::aldag_jax.AldagWarning")


@parametrize_with_checks([ax.AldagClassifier(k=1)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_it_predicts_as_the_model_does(titanic):
    rows = titanic.to_frame()
    features, truth = rows.drop(columns="Survived"), rows.Survived.astype(str)
    classifier = pickle.loads(pickle.dumps(ax.AldagClassifier().fit(features, truth)))
    model = ax.learn(rows)
    np.testing.assert_allclose(
        classifier.predict_proba(features), model.predict_proba(rows, "Survived")
    )
    unseen = features[:1].assign(Class="stowaway")
    expected = model.query("Survived", given=unseen.drop(columns="Class").iloc[0])
    np.testing.assert_allclose(classifier.predict_proba(unseen)[0], expected)


def test_pipelines_and_model_selection(titanic):
    pytest.importorskip("optax")
    rows, folds = titanic.to_frame(), KFold(3, shuffle=True, random_state=0)
    features, truth = rows.drop(columns="Survived"), rows.Survived
    pipeline = make_pipeline(OrdinalEncoder(), ax.AldagClassifier(objective="conditional"))
    assert cross_val_score(pipeline, features, truth, cv=folds).min() > 0.75
    search = GridSearchCV(ax.AldagClassifier(), {"k": [0, 2]}, cv=folds).fit(features, truth)
    assert search.best_params_ == {"k": 2}


def test_mixed_columns_a_random_state_and_weights_that_sum_to_one(titanic):
    rows = titanic.to_frame()
    X = rows[["Class"]].assign(male=rows.Sex == "Male", age=rows.Age.cat.codes.astype("Int64"))
    X.loc[0, "age"] = pd.NA
    expected = ax.AldagClassifier().fit(X, rows.Survived).predict_proba(X)
    weighted = ax.AldagClassifier(random_state=np.random.RandomState(0))
    weighted.fit(X, rows.Survived, sample_weight=np.full(len(X), 1 / len(X)))
    np.testing.assert_allclose(weighted.predict_proba(X), expected)
    assert weighted.score(X, rows.Survived) > 0.77


@pytest.mark.parametrize("options", [{"method": "posterior"}, {"criterion": "bayes"}])
def test_the_bayes_score_with_incomplete_rows(titanic, options):
    rows = titanic.to_frame()
    X = rows.drop(columns="Survived").mask(np.random.default_rng(0).random((len(rows), 3)) < 0.02)
    classifier = ax.AldagClassifier(missing="keep", **options).fit(X, rows.Survived)
    assert classifier.score(X, rows.Survived) > 0.76
    assert isinstance(classifier.model_, ax.Posterior) == ("method" in options)
