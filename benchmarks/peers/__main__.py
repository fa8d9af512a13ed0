"""dtucker beside its peers, with the same cores: time to a held-out error, and peak memory."""

import argparse
from dataclasses import replace

from benchmarks.harness import RESULTS
from benchmarks.peers.cases import CASES, RECOVERED, Case
from benchmarks.peers.comparison import Outcome, draw, print_headlines, print_outcome, print_summary
from benchmarks.peers.runner import run_contender
from benchmarks.peers.validation import with_sampled_test


def run(case: Case, patience: float) -> Outcome:
    problem = with_sampled_test(case.load())
    shape, limit = " × ".join(map(str, problem.shape)), patience * case.seconds
    print(f"## {problem.name}\n\n{len(problem.values):,} entries of {shape}; limit {limit:g} s.\n", flush=True)
    # A scorer that holds no training entries is quick to send to each contender's process.
    test = replace(problem, coords=problem.coords[:0], values=problem.values[:0])
    score, measure = (test.relative_error, "relative error") if case.relative else (test.rmse, "RMSE")
    traces = [run_contender(contender, problem, score, limit) for contender in case.contenders]
    title = problem.name.partition(", rank")[0]
    return Outcome(title, measure, case.goal, RECOVERED if case.relative else 0.0, traces)


def main() -> None:
    names = [*CASES, "control"]
    parser = argparse.ArgumentParser("python -m benchmarks.peers", description=__doc__)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=f"any of: {', '.join(names)}")
    parser.add_argument("--patience", type=float, default=1.0, help="multiplies every time limit")
    options = parser.parse_args()
    if unknown := set(options.problems) - set(names):
        parser.error(f"no problem {unknown.pop()!r}; choose from {', '.join(names)}")
    chosen, outcomes = options.problems or names, {}
    RESULTS.mkdir(exist_ok=True)
    for name in filter(CASES.__contains__, chosen):
        try:
            outcomes[name] = run(CASES[name], options.patience)
        except FileNotFoundError as error:
            print(f"## {name}\n\nSkipped: {error}\n")
            continue
        print_outcome(outcomes[name])
        draw([outcomes[name]], RESULTS / f"peers-{name}.png")
    if "control" in chosen:
        from benchmarks.control import beside_scipy

        print(f"## {beside_scipy.__doc__.splitlines()[0]}\n", flush=True)
        beside_scipy()
    if outcomes:
        print("## Summary\n")
        print_summary([*outcomes.values()])
        print_headlines(outcomes)
    if len(outcomes) > 1:
        draw([*outcomes.values()], RESULTS / "peers.png")
    print(f"Figures are in {RESULTS}.")


if __name__ == "__main__":
    main()
