"""A scikit-learn classifier."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from aldag_jax.data.reading import read
from aldag_jax.errors import AldagError, import_extra, one_of
from aldag_jax.model.fitting import fit
from aldag_jax.search.learning import learn

import_extra("sklearn", "sklearn", "AldagClassifier")

from sklearn.base import BaseEstimator, ClassifierMixin  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402


class AldagClassifier(ClassifierMixin, BaseEstimator):
    """Learns an ALDAG over the features and the class, and predicts by exact inference.

    Features are prepared as `read` does. In prediction, missing and unseen values are summed out.
    `criterion` is `learn`'s score, since `score` is a classifier's accuracy. With
    `objective="conditional"` the probabilities are fitted to predict the class, which needs the
    fit extra. After fitting, `model_` is the ALDAG and `target_` the class's name in it.
    """

    def __init__(
        self,
        *,
        k: int = 2,
        method: str = "auto",
        criterion: str = "bic",
        smoothing: float = 0.5,
        objective: str = "joint",
        missing: str = "drop",
        random_state: int | None = 0,
    ) -> None:
        self.k = k
        self.method = method
        self.criterion = criterion
        self.smoothing = smoothing
        self.objective = objective
        self.missing = missing
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "AldagClassifier":
        one_of("objective", self.objective, ("joint", "conditional"))
        cells, y = validate_data(self, X, y, dtype=None, ensure_all_finite="allow-nan")
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        frame = self._frame(X, cells)
        self.target_, weights = _unused("class", frame), None
        frame[self.target_] = pd.Categorical.from_codes(codes, range(len(self.classes_)))
        if sample_weight is not None:
            if np.shape(sample_weight := np.asarray(sample_weight)) != y.shape:
                raise AldagError(f"sample_weight must have the shape {y.shape}, one for each row.")
            if not sample_weight.any():
                raise AldagError("Every sample weight is zero. Give some rows a weight.")
            weights = _unused("weight", frame)
            frame[weights] = sample_weight
        levels = {self.target_: range(len(self.classes_))}
        data = read(frame, levels=levels, weights=weights, missing=self.missing)
        seed = self.random_state or 0
        model = learn(data, k=self.k, method=self.method, score=self.criterion, seed=seed)
        self.model_ = model.with_smoothing(self.smoothing)
        if self.objective == "conditional":
            self.model_ = fit(
                self.model_, frame, target=self.target_, weights=weights, unseen="missing"
            )
        return self

    def predict_proba(self, X: Any) -> Float[np.ndarray, "rows classes"]:
        check_is_fitted(self)
        cells = validate_data(self, X, dtype=None, ensure_all_finite="allow-nan", reset=False)
        frame = self._frame(X, cells)
        frame[self.target_] = None
        return self.model_.predict_proba(frame, self.target_, unseen="missing").to_numpy(copy=True)

    def predict(self, X: Any) -> np.ndarray:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _frame(self, X: Any, cells: np.ndarray) -> pd.DataFrame:
        """A DataFrame keeps its column types, such as declared categories."""
        names = getattr(self, "feature_names_in_", [f"x{at}" for at in range(cells.shape[1])])
        frame = X if isinstance(X, pd.DataFrame) else pd.DataFrame(cells)
        return frame.set_axis(list(names), axis=1)


def _unused(name: str, frame: pd.DataFrame) -> str:
    while name in frame.columns:
        name += "_"
    return name
