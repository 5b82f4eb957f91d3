"""bpdn compared with spgl1.spg_bpdn: products until the residual and the l1 norm match those that spgl1 ends with."""

import warnings

import numpy as np
import spgl1
from scipy.stats import gmean

import proxqn

warnings.simplefilter("ignore")
print("| Sparco | sigma / ‖y‖ | spgl1 | bpdn, to match it | bpdn, certified |\n" + "|---" * 5 + "|")
ratios = []
for id in (3, 5, 7, 9, 10, 11, 12, 903):
    for share in (0.01, 0):
        p = proxqn.problems.sparco(id)
        Op, norm = 1.0 * p.Op, np.linalg.norm(p.y)
        x, r, _, info = spgl1.spg_bpdn(Op, p.y, share * norm, iter_lim=2000)
        seen = []
        ours = proxqn.bpdn(Op, p.y, share * norm, callback=seen.append)
        residual, size = 1.001 * max(np.linalg.norm(r), share * norm), 1.001 * max(abs(x).sum(), ours.objective)
        matched = [np.linalg.norm(Op @ v - p.y) <= residual and abs(v).sum() <= size for v in seen]
        cost = ours.history.calls[1 + np.argmax(matched) if any(matched) else -1]
        theirs, total = info["nprodA"] + info["nprodAt"], ours.nmatvec + ours.nrmatvec
        ratios.append([theirs / cost, theirs / total])
        print(
            f"| {id} | {share} | {theirs} | {cost} | {total}{'' if ours.converged else ', ' + ours.status} |",
            flush=True,
        )
print("\nGeometric means: {:.1f}× to match, {:.1f}× certified.".format(*gmean(ratios)))
