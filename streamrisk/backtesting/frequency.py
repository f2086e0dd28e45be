"""Are there as many exceptions as the level promises?"""

from scipy.special import rel_entr

from streamrisk.backtesting.result import Result, chi_square, undefined


def kupiec(observations: int, exceptions: int, level: float) -> Result:
    """Kupiec (1995). For x exceptions in n days and p = 1 − level:

    LR = 2 [x ln(x / np) + (n − x) ln((n − x) / n(1 − p))]  ~  χ²(1)
    """
    if not observations:
        return undefined("no day has been scored")
    expected = observations * (1 - level)
    ratio = rel_entr(exceptions, expected)
    ratio += rel_entr(observations - exceptions, observations - expected)
    return chi_square(2 * float(ratio), 1)
