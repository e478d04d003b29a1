"""Table 5.2 of Norkin, Pflug and Ruszczyński (1996), and their two lemmas under sampled bounds."""

import argparse
import json
import sys
import time
from pathlib import Path

import numpy as np
from reporting import in_parallel, print_table

sys.path.append(str(Path(__file__).parents[1]))
from facility_location import Facilities

OPTIMA = json.loads((Path(__file__).parents[1] / "data" / "facility_optima.json").read_text())["optima"]


def true_gap(customers, count, result):
    return (
        Facilities(customers).objective(result.x[None])[0]
        - OPTIMA[str(customers)][str(count)]["true_objective"]
    )


def exact(customers, count):
    known, start = OPTIMA[str(customers)][str(count)], time.perf_counter()
    result = Facilities(customers).solve(count)
    seconds, gap = time.perf_counter() - start, true_gap(customers, count, result) / known["true_objective"]
    return (
        customers,
        count,
        f"{abs(gap):.4%}",
        f"{known['paper_relative_gap']:.4%}",
        result.history[-1]["n_splits"],
        known["paper_nodes"],
        round(seconds, 2),
    )


def sampled(customers, count, seed, sample_size=5000, **settings):
    """The relative gap, whether each lemma's claim held, the undecided share and the evaluations."""
    known = OPTIMA[str(customers)][str(count)]
    result = Facilities(customers, sample_size, [seed, 1]).solve(count, seed=seed, **settings)
    gap, kept = true_gap(customers, count, result), result.classify([known["true_x"]])[0] == "undecided"
    return (
        gap / known["true_objective"],
        gap <= result.guarantees["accuracy"].value,
        kept,
        result.volumes["undecided"],
        result.n_evaluations,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = parser.parse_args().runs
    cases = [(int(m), int(n)) for m, row in OPTIMA.items() for n in row]
    print_table(
        ["Customers", "Facilities", "Gap", "Paper's gap", "Splits", "Paper's nodes", "Seconds"],
        in_parallel(exact, cases),
    )
    rows = []
    for customers, count in [case for case in cases if case[1] <= 3]:
        total = runs if count < 3 else max(2, runs // 10)
        gap, accurate, kept, undecided, n = np.array(
            in_parallel(sampled, [(customers, count, seed) for seed in range(total)])
        ).T
        rows.append(
            [
                customers,
                count,
                total,
                f"{np.median(gap):.3%}",
                f"{gap.max():.3%}",
                int(accurate.sum()),
                int(kept.sum()),
                float(np.median(undecided)),
                int(np.median(n)),
            ]
        )
    print()
    print_table(
        [
            "Customers",
            "Facilities",
            "Runs",
            "Median gap",
            "Worst gap",
            "Lemma 3.2 held",
            "Optimum kept",
            "Undecided",
            "Evaluations",
        ],
        rows,
    )
