"""The cost of a path of 30 strengths, in cold fits, and its agreement with them."""

import statistics
from functools import partial

from common import estimator, median_seconds, reference, seconds, table

import sadmm

PROBLEMS = (
    "fused-phishing",
    "fused-a9a",
    "fused-ijcnn1",
    "graph-words",
    "grid-usps",
    "chain-phoneme",
    "chain-gasoline",
    "trend-tecator",
)


def main():
    problems, rows = reference(), []
    for name in PROBLEMS:
        case = problems.CASES[name]()
        model = estimator(case)
        run = partial(sadmm.regularization_path, model, case.X, case.y)
        path, times, worst = run(), [], 0
        for alpha, result in zip(path.alphas, path.results, strict=True):
            times.append(seconds(partial(model.set_params(alpha=alpha).fit, case.X, case.y)))
            worst = max(worst, abs(result.objective / model.result_.objective - 1))
        total, cold = median_seconds(run, repeats=3), statistics.mean(times)
        given = median_seconds(partial(run, alphas=path.alphas), repeats=3)
        rows.append(
            [name, f"{total:.2f}", f"{total / cold:.1f}", f"{given / cold:.1f}", f"{worst:.0e}"]
        )
    table(
        ["problem", "seconds", "in cold fits", "with the grid given", "objectives differ by"], rows
    )


if __name__ == "__main__":
    main()
