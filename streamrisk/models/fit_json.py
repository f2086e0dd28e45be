"""A fit as JSON, in the `fits` view and in `streamrisk fit --json`. The keys are released names."""

from collections.abc import Mapping
from typing import Literal, TypeAlias, TypedDict

from streamrisk.models.estimation.fit import (
    DependenceEstimate,
    EllipticalEstimate,
    Estimate,
    Fit,
    FitErrors,
    ParametricEstimate,
)

Entry: TypeAlias = "float | str | Mapping[str, Entry] | None"
Entries: TypeAlias = Mapping[str, Entry]


class FitJson(TypedDict, total=False):
    """The parameters of a fit, or their standard errors. Only the parts that it has are there."""

    factors: Entries
    regression: Entries
    lags: Entries
    margins: Entries
    copula: Entries
    correlation: Entries
    covariance: Entries
    portfolio: Entries
    decay: float


def parameters_json(fit: Fit) -> FitJson:
    """Give the parameters that are in use after a fit.

    >>> parameters_json(Fit(portfolio=Estimate({"alpha": 0.1, "beta": 0.8}, log_likelihood=-3.5)))
    {'portfolio': {'alpha': 0.1, 'beta': 0.8, 'log_likelihood': -3.5}}
    """
    found: FitJson = {}
    if mapping := fit.mapping:
        found["factors"] = {
            group: {"beta": component.beta, "loadings": component.loadings}
            for group, component in mapping.components.items()
        }
        found["regression"] = {"constant": mapping.constant, "r_squared": mapping.r_squared}
    if fit.lags is not None:
        found["lags"] = fit.lags
    if fit.margins:
        found["margins"] = {symbol: estimate_json(each) for symbol, each in fit.margins.items()}
    if key := _key_of_joint_part(fit):
        found[key] = estimate_json(fit.joint) if fit.joint else {}
    if fit.decay is not None:
        found["decay"] = fit.decay
    return found


def standard_errors_json(fit: Fit, errors: FitErrors) -> FitJson:
    """Give a fit's standard errors, each in the place that its parameter has."""
    found: FitJson = {}
    if fit.margins:
        found["margins"] = errors.margins
    if key := _key_of_joint_part(fit):
        found[key] = errors.joint
    return found


def estimate_json(estimate: Estimate) -> dict[str, Entry]:
    """Give one part's parameters, then its log-likelihood, then whatever else it says."""
    found: dict[str, Entry] = {**estimate.parameters, "log_likelihood": estimate.log_likelihood}
    if isinstance(estimate, EllipticalEstimate):
        if estimate.is_composite:
            found["composite"] = True
        if estimate.correlation is not None:
            found["correlation"] = estimate.correlation
    if isinstance(estimate, ParametricEstimate):
        found["flipped"] = estimate.flipped
    if isinstance(estimate, DependenceEstimate) and estimate.choice:
        found["family"] = estimate.choice.family
        found["aic"] = estimate.choice.aic
    return found


def _key_of_joint_part(
    fit: Fit,
) -> Literal["copula", "correlation", "covariance", "portfolio"] | None:
    if fit.correlation:
        return "correlation"
    if fit.margins:  # a single margin has no copula, and the key is there all the same
        return "copula"
    if fit.covariance:
        return "covariance"
    return "portfolio" if fit.portfolio else None
