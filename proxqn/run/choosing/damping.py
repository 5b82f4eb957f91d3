"""The weight of a quadratic penalty.

The lam that best predicts the data leaves much noise in x, along what Op hardly sees. So cross-validation serves only
to estimate the variance σ² of the noise, and Morozov's discrepancy principle, ‖r‖² = m σ², gives lam. Coloured noise
is fitted and so underestimated. The corner of the L-curve does not depend on σ², and guards against that. It is taken
as the first local minimum of ‖r‖ ‖D x‖ (Regińska, 1996).
"""

import numpy as np

from proxqn.run.choosing.curves import Curves, Pick
from proxqn.run.choosing.generalised import Generalised

_COLOURED = 0.15  # A fit takes the smooth part out of white noise. So neighbours that correlate more show colour.
_APART = 8  # With white noise, the corner is seldom at so many times the lam of the discrepancy.


def _corner(lams: np.ndarray, products: np.ndarray) -> float:
    """Return the largest of these rising `lams` at which `products` has a local minimum, or else 0."""
    is_least = (products[1:-1] < products[:-2]) & (products[1:-1] < products[2:])
    return float(lams[1:-1][is_least].max(initial=0))


def by_discrepancy(curves: Curves, scorer: Generalised, pick: Pick) -> Pick:
    """Return `pick` with the lam at which the residual is as large as the noise."""
    if pick.doubt in ("largest", "clean"):
        return pick
    best = curves.lams[int(curves.deciding().argmin())]
    lams = np.array(curves.lams[::-1])
    squares = np.maximum.accumulate([2 * scorer.fits[lam] for lam in lams])
    lam = float(np.exp(np.interp(scorer.count * scorer.variance(best), squares, np.log(lams))))
    corner = _corner(lams, squares * [scorer.penalties[tried] / tried for tried in lams])
    if corner > _APART * lam or scorer.correlation(best) > _COLOURED:
        return Pick(max(lam, corner), (lam, np.inf), "coloured")
    doubt = pick.doubt if pick.doubt == "smallest" else None
    return Pick(lam, (min(pick.allowed[0], lam), max(pick.allowed[1], lam)), doubt)
