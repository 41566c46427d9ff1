"""What scikit-learn asks of an estimator, without importing it until it asks.

Its ``BaseEstimator`` would add over a second to every command and every worker process.
"""

from inspect import signature
from typing import Any, Self

from fhmmsep.errors import InputError


class Estimator:
    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments. None is an estimator, so ``deep`` changes nothing."""
        return {name: getattr(self, name) for name in signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        known = self.get_params()
        if unknown := params.keys() - known.keys():
            raise InputError(f"unknown parameter {min(unknown)!r}: choose from {', '.join(known)}")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        usual = signature(type(self)).parameters
        given = {name: repr(value) for name, value in self.get_params().items()}
        changed = [f"{k}={text}" for k, text in given.items() if text != repr(usual[k].default)]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        return Tags(None, TargetTags(required=False), input_tags=InputTags(allow_nan=True))
