"""The one public check that every model passes, after scikit-learn's `check_estimator`."""

import warnings

from nodes.trust.check.rules import CHECKS
from nodes.trust.model import Model

__all__ = ["CHECKS", "check_model"]


def check_model(model: Model) -> None:
    """Run every named check on `model`. Raises one AssertionError that lists those it fails.

    `CHECKS` holds the checks by name, each a function of the model, to run one at a time.
    """
    failures: dict[str, Exception] = {}
    for name, check in CHECKS.items():
        try:
            with warnings.catch_warnings():
                # numpy reports 0/0 and overflow this way, and on a node they would flood the log.
                warnings.simplefilter("error", RuntimeWarning)
                check(model)
        except Exception as error:
            failures[name] = error
    if failures:
        lines = "".join(f"\n  {name}: {_describe(error)}" for name, error in failures.items())
        raise AssertionError(
            f"model {getattr(model, 'name', model)!r} fails {len(failures)} of "
            f"{len(CHECKS)} checks:{lines}"
        ) from next(iter(failures.values()))


def _describe(error: Exception) -> str:
    cause = str(error) if isinstance(error, AssertionError) else f"{type(error).__name__}: {error}"
    return " ".join([cause, *getattr(error, "__notes__", ())])
