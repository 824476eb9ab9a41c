"""Solve seeded problems, and fail if any answer is quietly wrong or smooth problems complain."""

import argparse
import sys
import time
from collections import Counter, defaultdict

import numpy as np

from .judge import COMPLAINTS, FAILURES, VERDICTS, examine
from .problems import FAMILIES, MODELS, draw, model_of

SMOOTH_COMPLAINTS = 0.01  # The share of smooth problems that may warn, raise or be slow.
BLUNT_SHARE = 0.2  # If more than this cannot be judged, a pass would say too little.


def share(verdicts, kinds):
    return sum(verdict.kind in kinds for verdict in verdicts) / max(len(verdicts), 1)


def failures(groups):
    """The reasons for which the verdicts, listed by family, do not pass."""
    everything = [verdict for verdicts in groups.values() for verdict in verdicts]
    counts = Counter(verdict.kind for verdict in everything)
    reasons = [f"{counts[kind]} {kind}" for kind in FAILURES if counts[kind]]
    if (complaints := share(groups.get("smooth", []), COMPLAINTS)) >= SMOOTH_COMPLAINTS:
        reasons.append(f"{complaints:.1%} of the smooth problems complain")
    if (blunt := share(everything, ["blunt"])) > BLUNT_SHARE:
        reasons.append(f"{blunt:.0%} are too ill-conditioned to judge")
    return reasons


def print_table(groups):
    print(f"\n{'':26}" + "".join(f"{word:>8}" for word in VERDICTS), "complain  allowed    used")
    everything = [verdict for verdicts in groups.values() for verdict in verdicts]
    for name, verdicts in [*sorted(groups.items()), ("all", everything)]:
        counts = Counter(verdict.kind for verdict in verdicts)
        right = [(v.allowed, v.used) for v in verdicts if v.kind == "right"]
        allowed, used = np.transpose(right or [(np.nan, np.nan)])
        print(
            f"{name:26}" + "".join(f"{counts[kind]:8}" for kind in VERDICTS),
            f"{share(verdicts, COMPLAINTS):8.1%} {np.median(allowed):8.0e} {max(used):7.2g}",
        )
    print(
        "blunt: too ill-conditioned to judge to the end. complain: warned, raised or slow.\n"
        "Of the right runs, allowed: the median relative allowance; used: the most of one used."
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.stress", description=__doc__)
    add = parser.add_argument
    add("--count", type=int, default=2000, help="how many problems to draw")
    add("--seed", type=int, default=0)
    add("--family", choices=FAMILIES, nargs="+", help="of those drawn, run only these families")
    add("--model", choices=[m.name for m in MODELS], nargs="+", metavar="MODEL", help="or models")
    add("--only", type=int, nargs="+", metavar="N", help="run only the problems with these numbers")
    add("--patience", type=float, default=5, help="the processor seconds that one run may take")
    add("--by-model", action="store_true", help="print a row for each model too")
    options = parser.parse_args(arguments)

    began, families, models = time.process_time(), defaultdict(list), defaultdict(list)
    # One model at a time, so that its machine code is still at hand.
    for number in options.only or sorted(range(options.count), key=lambda n: n % len(MODELS)):
        model = model_of(number)
        if model.family not in (options.family or FAMILIES):
            continue
        if options.model and model.name not in options.model:
            continue
        problem = draw(options.seed, number)
        verdict = examine(problem, options.patience)
        families[model.family].append(verdict)
        models[model.name].append(verdict)
        if options.only or verdict.kind in COMPLAINTS + FAILURES:
            print(f"{verdict.kind.upper()} {model.family}/{model.name}: {verdict.detail}")
            print(f"    {problem}\n    {parser.prog} --seed {options.seed} --only {number}")
            sys.stdout.flush()
    if not families:
        parser.error("no problem was selected")
    if options.by_model:
        print_table(models)
    print_table(families)
    reasons = failures(families)
    outcome = "Failed: " + "; ".join(reasons) if reasons else "Passed"
    print(f"{outcome}. It took {time.process_time() - began:.0f} s of processor time.")
    return int(bool(reasons))


if __name__ == "__main__":
    sys.exit(main())
