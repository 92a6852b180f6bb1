"""What the two classifiers share: scikit-learn's manners, without needing it."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from tvrestore.support.arrays import Array
from tvrestore.support.checks import real_array, require_finite


def checked_samples(samples: Any) -> Array:
    array = np.asarray(real_array("X", samples), float)
    if array.ndim != 2:
        raise ValueError(f"X must have a row for each sample, not the shape {array.shape}")
    require_finite("X", array)
    return array


def checked_signs(labels: Any, count: int) -> Array:
    signs = np.asarray(labels, float)
    if signs.shape != (count,) or not np.isin(signs, (-1, 1)).all():
        raise ValueError(f"labels must be {count} values of -1 or +1")
    return signs


class BinaryClassifier(ABC):
    classes_: Array
    n_features_in_: int

    @abstractmethod
    def _fit(self, samples: Array, signs: Array) -> None: ...

    @abstractmethod
    def _decide(self, samples: Array) -> Array: ...

    def fit(self, X: Any, y: Any) -> Self:
        samples, labels = checked_samples(X), np.asarray(y)
        if labels.shape != (len(samples),):
            raise ValueError(
                f"y must have a label for each of {len(samples)} samples, not the shape {labels.shape}"
            )
        classes = np.unique(labels)
        if len(classes) != 2:
            raise ValueError(f"y must hold two classes, not {len(classes)}")
        self._fit(samples, np.where(labels == classes[1], 1.0, -1.0))
        self.classes_, self.n_features_in_ = classes, samples.shape[1]
        return self

    def decision_function(self, X: Any) -> Array:
        """Positive for ``classes_[1]``."""
        if not hasattr(self, "classes_"):
            raise ValueError(f"this {type(self).__name__} is not fitted; call fit first")
        samples = checked_samples(X)
        if samples.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {samples.shape[1]} features, but fit saw {self.n_features_in_}"
            )
        return self._decide(samples)

    def predict(self, X: Any) -> Array:
        positive = self.decision_function(X) > 0
        return self.classes_[positive.astype(int)]

    def score(self, X: Any, y: Any) -> float:
        return float(np.mean(self.predict(X) == np.asarray(y)))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        if unknown := params.keys() - self.get_params().keys():
            raise ValueError(f"{type(self).__name__} has no parameter {', '.join(sorted(unknown))}")
        vars(self).update(params)
        return self

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags, Tags, TargetTags

        return Tags(
            "classifier",
            TargetTags(required=True),
            classifier_tags=ClassifierTags(multi_class=False),
        )
