"""Times estimation. A fit that ends at a worse optimum than its peer's stops the run."""

from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np
from arch import arch_model
from scipy.special import ndtri

from benchmarks import peers
from benchmarks.data import DAYS, INSTRUMENTS, Data, names
from benchmarks.timing import Comparison, median_seconds
from streamrisk.arrays import Floats
from streamrisk.config.models import PRESETS, CopulaSpec, MarginSpec, ModelSpec
from streamrisk.models.catalogue import build
from streamrisk.models.copulas import dcc_likelihood, elliptical
from streamrisk.models.estimation.fit import Fit
from streamrisk.models.margins.estimate import Margin, estimate
from streamrisk.models.margins.innovations import INNOVATIONS
from streamrisk.models.protocol import RiskModel

_ROUNDING = 0.01  # of a log-likelihood


def fitted(
    spec: ModelSpec, returns: Floats, model: RiskModel | None = None
) -> tuple[RiskModel, Fit]:
    elliptical._quantile_table.cache_clear()  # or a repeat would find its t quantiles ready
    model = model or build(spec, names(returns.shape[1]))
    fit = model.fit(returns)
    for caveat in fit.caveats:
        if caveat.kind == "refit_failed":
            raise SystemExit(f"a fit that fails is not worth timing: {caveat.detail}")
    return model, fit


def _no_worse(what: str, ours: float, theirs: float) -> None:
    if ours < theirs - _ROUNDING:
        raise SystemExit(f"{what}: a log-likelihood of {ours:.3f}, against {theirs:.3f}")


def margin(data: Data) -> Iterator[Comparison]:
    """Time one margin beside arch.

    The two start their recursions differently, so arch's estimates are judged by our likelihood.
    """
    spec, ours, theirs = MarginSpec(), [], []
    for i, returns in enumerate(np.ascontiguousarray(100 * data.stocks[:DAYS].T)):
        own = partial(estimate, spec, returns, None)
        peer = partial(arch_model(returns, o=1, dist="skewt").fit, disp="off")
        mu, omega, alpha, gamma, beta, nu, skew = peer().params
        variance, shape = np.array([omega, alpha, beta, gamma]), np.array([1 / nu, skew])
        e, h = Margin(spec, np.array([mu]), variance, shape).filter(returns)
        density = INNOVATIONS["skew-t"].log_density(e / np.sqrt(h[:-1]), shape)[0]
        _no_worse(f"margin {i}", own().log_likelihood, density - np.log(h[:-1]).sum() / 2)
        ours.append(median_seconds(own, runs=5))
        theirs.append(median_seconds(peer, runs=3, warm_up=False))
    yield Comparison("One GJR skew-t margin", np.mean(ours), "arch", np.mean(theirs), at_least=12)


def copula(data: Data) -> Iterator[Comparison]:
    """Time margins and a DCC t copula beside the faster peer, from cold and warm starts."""
    returns, peer, default = data.stocks[:DAYS], peers.fit_seconds(data), PRESETS["default"]
    full = CopulaSpec(innovations="t", estimator="full")
    fit, theirs = fitted(full, returns)[1], peers.multiarch_fit(data).params["corr"]
    terms = dcc_likelihood.full(elliptical.FAMILIES["t"], ndtri(fit.pit))
    at_theirs = terms(np.array([theirs["a"], theirs["b"], 1 / theirs["nu"]])).sum()
    _no_worse("the copula", fit.copula.log_likelihood, at_theirs)
    seconds = median_seconds(partial(fitted, full, returns), runs=3)
    yield Comparison("Margins and DCC t copula, full likelihood", seconds, *peer, at_least=5)

    shifts = count()  # a window that has been fitted before would come from the cache
    seconds = median_seconds(lambda: fitted(default, data.stocks[next(shifts) :][:DAYS]), runs=7)
    yield Comparison("The default fit, which is always cold", seconds, *peer, at_least=25)
    seconds = median_seconds(partial(fitted, default, returns), runs=7)
    yield Comparison("The same, for a second book", seconds, *peer)

    composite = default.model_copy(update={"estimator": "composite"})
    model, starts = fitted(composite, returns)[0], count(20, 20)
    seconds = median_seconds(
        lambda: fitted(composite, data.stocks[next(starts) :][:DAYS], model), runs=5, warm_up=False
    )
    yield Comparison("The composite fit, 20 days later", seconds, *peer, at_least=50)
    warm, cold = (fitted(composite, data.stocks[-DAYS:], each)[1] for each in (model, None))
    for name in names(INSTRUMENTS):
        both = (each.margins[name].log_likelihood for each in (warm, cold))
        _no_worse(f"{name}, warm-started", *both)


def patton(data: Data) -> Iterator[Comparison]:
    seconds = median_seconds(partial(fitted, PRESETS["tv-sjc"], data.stocks[-1000:, :2]), runs=5)
    yield Comparison("`tv-sjc` on 1,000 days, cold", seconds, "no peer", 1.0, at_most=1)
