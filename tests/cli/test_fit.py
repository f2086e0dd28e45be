import json
from unittest.mock import ANY

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.api import VAR
from statsmodels.tsa.stattools import adfuller

from streamrisk.config.models import MarginSpec
from streamrisk.diagnostics import dependence, portmanteau
from streamrisk.diagnostics.moves import multivariate_arch
from streamrisk.models.copulas.families import FAMILIES
from streamrisk.models.margins.estimate import estimate
from streamrisk.models.margins.margins import Margins
from tests import firms
from tests.desk import to_frame
from tests.models.samples import market


def test_fit_reports_on_real_prices(desk, real_prices):
    prices = to_frame(real_prices)[["NASDAQ", "SPX"]].dropna().iloc[:700]
    desk.portfolio.update(weights={"SPX": 1, "NASDAQ": 1}, models=["default", "tv-sjc", "ewma"])
    found = json.loads(desk.do("fit", desk.file(prices), "--json").out)["portfolios"]["macro"]
    returns, spx = np.diff(np.log(prices.SPX)), found["returns"]["SPX"]
    assert spx["observations"] == 699
    assert spx["jarque_bera"]["statistic"] == pytest.approx(stats.jarque_bera(returns).statistic)
    assert spx["adf"]["statistic"] == pytest.approx(adfuller(returns)[0])
    assert spx["kpss"]["p_value"] > 0.05 > spx["ljung_box_squares"]["p_value"]
    default = found["models"]["default"]
    assert 0 < default["standard_errors"]["margins"]["SPX"]["beta"] < 0.2
    assert default["pit"]["SPX"]["p_value"] > 0.05
    (pair,) = found["pairs"]
    rho = default["parameters"]["copula"]["correlation"]
    assert pair["kendall"] == pytest.approx(2 / np.pi * np.arcsin(rho), abs=0.03)
    assert len(found["copulas"]) == 11
    assert len(found["klic"]) == 55
    printed = desk.do("fit", desk.file(prices)).out
    assert all(text in printed for text in ("Jarque-Bera", "alpha_lower", "by AIC", "KLIC"))


def test_portmanteau_tests_match_statsmodels_on_the_residuals_of_arch(desk, real_prices):
    prices = to_frame(real_prices)[["NASDAQ", "SPX", "WTI"]].dropna().iloc[:700]
    desk.document["models"] = {"lagged": {"preset": "kendall-t", "mean": "ar", "ar_order": 2}}
    desk.portfolio["models"] = ["lagged", "ccc", "ewma"]
    file = desk.file(prices)
    found = json.loads(desk.do("fit", file, "--json").out)["portfolios"]["macro"]["models"]
    assert found["ewma"]["residuals"] is None

    def agrees(ours, statistic, p_value):
        return ours == pytest.approx(
            {"statistic": statistic, "p_value": p_value}, abs=2e-3, rel=3e-3
        )

    logs = np.log(prices).diff().dropna()
    for model, returns, lags, density in (
        ("lagged", logs, 2, "t"),
        ("ccc", np.expm1(logs), 0, "normal"),
    ):
        ours, residuals = found[model]["residuals"], {}
        for symbol in prices:
            padded = 100 * np.append(np.zeros(lags), returns[symbol])
            peer = arch_model(padded, mean="AR", lags=lags, dist=density)
            start = np.nanmean(peer.fit(disp="off").resid ** 2)
            z = residuals[symbol] = peer.fit(disp="off", backcast=start, tol=1e-10).std_resid[lags:]
            tests = ours["margins"][symbol]
            assert agrees(tests["ljung_box"], *acorr_ljungbox(z, [10], model_df=lags).iloc[0])
            assert agrees(tests["ljung_box_squares"], *acorr_ljungbox(z * z, [10]).iloc[0])
        z = pd.DataFrame(residuals).to_numpy()
        for key, series, terms in (("portmanteau", z, 3 * lags), ("portmanteau_squares", z * z, 0)):
            test = VAR(series).fit(0).test_whiteness(10, adjusted=True)
            p_value = stats.chi2.sf(test.test_statistic, test.df - terms)
            assert agrees(ours[key], test.test_statistic, p_value)

    printed = desk.do("fit", file).out
    assert "ccc: portmanteau tests of standardised residuals, 10 lags" in printed
    assert printed.count("all together") == 2


def test_portmanteau_tests_skip_gaps_and_see_one_series_lead_another():
    z = np.random.default_rng(0).standard_normal((800, 3))
    z[1:, 1] += 0.5 * z[:-1, 0]
    z[::50, 0] = z[:, 2] = np.nan
    found = portmanteau.of_residuals(z, {"A": 0, "B": 0, "C": 0})
    assert list(found.margins) == ["A", "B"]
    assert all(each.ljung_box.p_value > 0.01 for each in found.margins.values())
    assert found.portmanteau.p_value < 1e-6
    alone = portmanteau.of_residuals(z[:, :1], {"A": 10})
    assert alone.portmanteau is alone.margins["A"].ljung_box is None


def test_awkward_series_are_reported_not_crashed_on(desk, prices):
    prices = prices.assign(NASDAQ=prices.SPX, WTI=5.0)
    desk.portfolio["models"] = ["default", "diagonal-bekk", "gumbel"]
    assert "WTI: only 0 usable returns" in desk.do("fit", desk.file(prices)).out
    found = json.loads(desk.do("fit", desk.file(prices), "--json").out)["portfolios"]["macro"]
    assert "leaves out SPX, WTI" in found["notes"][0]
    assert found["copulas"] == []
    assert found["models"]["gumbel"]["pit"] == {}  # ranks are uniform whatever the model
    assert "a fit needs 30" in desk.try_to("fit", desk.file(prices.iloc[:20])).err


def test_a_young_or_empty_leaf_is_named_and_the_others_are_fitted(desk):
    prices = firms.market(80)
    prices.loc[: prices.index[-12], "D"] = np.nan
    leaves = {"empty": {}, "old": {"weights": {"A": 1}}, "young": {"weights": {"D": 1}}}
    desk.document |= firms.document("ewma", firm={"children": list(leaves)}, **leaves)
    fit = "fit", desk.file(prices)
    too_young = "portfolio 'young' has 10 returns; a fit needs 30"

    found = json.loads(desk.do(*fit, "--json").out)
    assert list(found["portfolios"]) == ["firm", "old"]
    returns = found["portfolios"]["firm"]["returns"]
    assert (returns["A"]["observations"], returns["D"]["observations"]) == (79, 10)
    assert found["not_fitted"] == {"empty": ANY, "young": too_young}
    printed = desk.do(*fit).out
    assert f"warning: Not fitted: {too_young}." in printed
    assert "warning: Not fitted: portfolio 'empty' holds nothing" in printed

    chosen = json.loads(desk.do(*fit, "--json", "--portfolio", "old").out)
    assert chosen == {"portfolios": {"old": found["portfolios"]["old"]}, "not_fitted": {}}
    refusals = {
        too_young: desk.try_to(*fit, "--portfolio", "old", "--portfolio", "young"),
        "Nor can firm, old, young be fitted": desk.try_to("fit", desk.file(prices[-20:])),
        "needs 'D', which is not among": desk.try_to("fit", desk.file(prices[["A", "B"]])),
    }
    for reason, ran in refusals.items():
        assert (ran.status, ran.out) == (2, "")
        assert reason in ran.err


def test_a_difference_is_described_as_changes_in_its_own_unit(desk, data):
    prices = pd.read_csv(data / "oil.csv", index_col=0, parse_dates=True)["2019":"2019"].dropna()
    desk.document["instruments"] = {"WTI": {"kind": "difference"}}
    desk.document["portfolios"] = {"oil": {"quantities": {"WTI": 1000}, "models": ["ewma"]}}
    changes = prices.WTI.diff().dropna()
    printed = desk.do("fit", desk.file(prices)).out
    assert "log returns" not in printed
    row = printed.partition("Daily changes in price")[2].partition("WTI")[2]
    _, _, deviation, _, _, minimum = map(float, row.split()[:6])
    assert minimum == pytest.approx(changes.min(), rel=1e-3)
    assert deviation == pytest.approx(changes.std(), rel=0.02)


def test_the_multivariate_arch_test():
    garch = market(1000, 3)
    one = acorr_ljungbox((garch[:, 0] - garch[:, 0].mean()) ** 2, [10]).lb_stat.iloc[0]
    assert multivariate_arch(garch[:, :1]).statistic == pytest.approx(one * 1000 / 1002)
    assert multivariate_arch(garch, robust=True).p_value < 0.01
    heavy = stats.multivariate_t(shape=np.eye(3), df=3, seed=0).rvs((200, 500))
    plain, robust = (
        np.mean([multivariate_arch(each, robust).p_value < 0.05 for each in heavy])
        for robust in (False, True)
    )
    assert robust < 0.1 < plain


def test_every_criterion_finds_the_true_copula():
    u = FAMILIES["clayton"].draw(np.random.default_rng(0).random((5, 1600)), np.array([2.0])).T
    ranked = dependence.ranking(u, "ABC")
    for criterion in ("aic", "bic", "kolmogorov_smirnov", "anderson_darling"):
        assert min(ranked, key=lambda row: getattr(row, criterion) or np.inf).copula == "clayton"
    margins = Margins(MarginSpec(innovations="normal"), "ABC")
    klic = dependence.out_of_sample(margins, stats.norm.ppf(u) / 100, "ABC")
    assert all(
        row.copula == "clayton" and row.outcome.p_value < 0.01 for row in klic[: len(ranked) - 1]
    )


def test_dcc_is_ranked_no_lower_than_the_static_copula_that_it_nests():
    x = stats.multivariate_t(shape=0.9 + 0.1 * np.eye(6), df=3, seed=0).rvs(500)
    u = stats.t.cdf(x, 3).clip(1e-6, 1 - 1e-6)
    found = {row.copula: row.log_likelihood for row in dependence.ranking(u, "ABCDEF")}
    assert found["dcc-t"] > found["t"] - 0.01


def test_standard_errors_hold_a_constraint_that_binds():
    """Mirrored, α + γ ≥ 0 becomes the bound α ≥ 0, and the model is the same."""
    random, h, returns = np.random.default_rng(1), 1.0, []
    for _ in range(1500):
        returns.append(e := h**0.5 * random.standard_normal())
        h = 0.3 + 0.3 * max(e, 0) ** 2 - 0.07 * min(min(e, 0) ** 2, 4) + 0.75 * h
    up, down = (estimate(MarginSpec(), side * np.array(returns), None) for side in (1, -1))
    assert down.margin.describe()["alpha"] == 0
    for name in ("beta", "gamma"):
        assert up.standard_errors()[name] == pytest.approx(down.standard_errors()[name], rel=0.02)
