"""The JSON of `streamrisk fit --json`.

Its keys are released names. Where `asdict` gives them, so are the fields of that class.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import TypeAlias

from streamrisk.analysis.fit import PortfolioStudy
from streamrisk.diagnostics.dependence import KlicTest, RankedCopula
from streamrisk.diagnostics.moves import Description
from streamrisk.diagnostics.outcome import TestOutcome
from streamrisk.diagnostics.study import ModelFindings
from streamrisk.models.fit_json import estimate_json, parameters_json, standard_errors_json

_Object: TypeAlias = dict[str, object]


def studies_json(studies: Mapping[str, PortfolioStudy], not_fitted: Mapping[str, str]) -> _Object:
    """Give the whole document, from each portfolio's study by name, or the reason for none."""
    return {
        "portfolios": {name: _portfolio(found) for name, found in studies.items()},
        "not_fitted": dict(not_fitted),
    }


def _portfolio(found: PortfolioStudy) -> _Object:
    study, dependence = found.study, found.study.dependence
    return {
        "first_date": str(found.first_date),
        "last_date": str(found.last_date),
        "returns": {symbol: _description(each) for symbol, each in study.moves.items()},
        "multivariate_arch": _outcome(study.multivariate_arch),
        "multivariate_arch_robust": _outcome(study.multivariate_arch_robust),
        "models": {name: _model(each) for name, each in study.models.items()},
        "pairs": [asdict(pair) for pair in dependence.pairs],
        "copulas": [_ranked(each) for each in dependence.copulas],
        "klic": [_klic(test) for test in dependence.klic],
        "notes": dependence.notes,
        "warnings": found.warnings,
    }


def _outcome(outcome: TestOutcome | None) -> _Object | None:
    return asdict(outcome) if outcome else None


def _description(description: Description) -> _Object:
    statistics = asdict(description.statistics) if description.statistics else {}
    return {"observations": description.observations, **statistics}


def _model(findings: ModelFindings) -> _Object:
    return {
        "parameters": parameters_json(findings.fit),
        "standard_errors": standard_errors_json(findings.fit, findings.standard_errors),
        "pit": {symbol: _outcome(outcome) for symbol, outcome in findings.pit.items()},
        "residuals": asdict(findings.residuals) if findings.residuals else None,
        "caveats": findings.caveats,
    }


def _ranked(ranked: RankedCopula) -> _Object:
    parameters = estimate_json(ranked.estimate)
    del parameters["log_likelihood"]
    return {
        "copula": ranked.copula,
        "log_likelihood": ranked.log_likelihood,
        "aic": ranked.aic,
        "bic": ranked.bic,
        "kolmogorov_smirnov": ranked.kolmogorov_smirnov,
        "anderson_darling": ranked.anderson_darling,
        "lower_tail": ranked.lower_tail,
        "upper_tail": ranked.upper_tail,
        "parameters": parameters,
    }


def _klic(test: KlicTest) -> _Object:
    return {
        "copula": test.copula,
        "against": test.against,
        "mean_gain": test.mean_gain,
        "statistic": test.outcome.statistic if test.outcome else None,
        "p_value": test.outcome.p_value if test.outcome else None,
    }
