"""Runs every check on many cases, and reports all that was found.

python tests/properties/campaign.py 1204eol       checks that case again, and describes it
python tests/properties/campaign.py --problems 99 checks 99 cases in this process
"""

import argparse
import sys
from collections import Counter
from functools import cache

from case_trial import Trial
from checks_of_equilibria import check_assignments, check_gradients
from checks_of_first_best import check_first_best
from checks_of_fronts import check_fronts
from checks_of_pricing import MPEC_METHODS, check_pricing
from checks_of_proofs import check_proofs
from checks_of_schemes import check_schemes
from hypothesis import HealthCheck, Phase, given, settings
from random_cases import build, feature_sets, features_of

CHECKS = {
    "assignments": check_assignments,
    "gradients": check_gradients,
    "pricing": check_pricing,
    "proofs": check_proofs,
    "first-best": check_first_best,
    "fronts": check_fronts,
    "schemes": check_schemes,
}
#: Each MPEC method must fail on less than this share of the problems.
MOST_FAILURES = 0.01
_RERUN = "python tests/properties/campaign.py"
# Hypothesis begins with its simplest examples and goes on in runs of similar ones. So the first are
# passed over, and a short run takes its cases from all along a longer draw.
_WARM_UP, _LEAST_DRAWN = 100, 600


@cache
def draw_ids(count):
    """The same `count` ids on every run.

    They are only drawn here, so that a fault neither stops the run nor starts any shrinking.
    """
    drawn, stride = [], -(-_LEAST_DRAWN // count)

    @settings(
        max_examples=_WARM_UP + stride * count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(feature_sets())
    def collect(letters):
        drawn.append(letters)

    collect()
    taken = zip(range(count), drawn[_WARM_UP::stride], strict=True)
    return [f"{number}{letters}" for number, letters in taken]


def run(ids, checks=tuple(CHECKS)):
    """What the checks found on these cases, as plain data."""
    records = []
    for case_id in ids:
        trial = Trial(build(case_id))
        for name in checks:
            CHECKS[name](trial)
        records.append({"counts": trial.counts, "seconds": trial.seconds, "faults": trial.faults})
    return merge(records)


def merge(records):
    return {
        "counts": sum((Counter(record["counts"]) for record in records), Counter()),
        "seconds": sum((Counter(record["seconds"]) for record in records), Counter()),
        "faults": [fault for record in records for fault in record["faults"]],
    }


def failures(record, method):
    """The cases on which an MPEC method failed, or called a feasible problem infeasible."""
    prefix = f"{method} failed on "
    return [key.removeprefix(prefix) for key in record["counts"] if key.startswith(prefix)]


def frail_methods(record):
    most = MOST_FAILURES * record["counts"]["problems"]
    return [method for method in MPEC_METHODS if len(failures(record, method)) >= most]


def describe(case_id):
    """All of a case, as the calls that build it. Links are named by position, from 0."""
    case = build(case_id)
    town, rest = case.town, case._asdict()
    lines = [f"features: {', '.join(features_of(case_id)) or 'none'}"]
    lines += [f"{a}: Link{tuple(link)}" for a, link in enumerate(town.links)]
    lines += map(repr, (*town.classes, *town.pairs, case.pricing))
    lines += [f"no_through={town.no_through}, distance_weight={town.distance_weight}"]
    return [*lines, ", ".join(f"{name}={rest[name]!r}" for name in case._fields[3:])]


def report(record):
    """Each faulty case in full, then the faults by kind, then the counts."""
    by_case, by_kind, lines = {}, {}, []
    for fault in record["faults"]:
        kind = f"{fault['subject']}: {fault['kind']}"
        by_case.setdefault(fault["case"], {}).setdefault(kind, fault["evidence"])
        by_kind.setdefault(kind, {})[fault["case"]] = None
    for case_id, faults in by_case.items():
        lines += ["", f"{_RERUN} {case_id}", *(f"    {line}" for line in describe(case_id))]
        lines += [f"  FAULT {case_id} {kind}: {evidence}" for kind, evidence in faults.items()]
    lines += ["", f"cases with a fault: {len(by_case)}"]
    lines += [f"  {kind}: {_some(list(cases))}" for kind, cases in sorted(by_kind.items())]
    lines += [f"{k}: {n}" for k, n in sorted(record["counts"].items()) if " failed on " not in k]
    lines += [f"failures of {name}: {_some(failures(record, name), 20)}" for name in MPEC_METHODS]
    slowest = ", ".join(f"{k} {s:.1f}" for k, s in record["seconds"].most_common(8))
    return "\n".join([*lines, f"seconds: {record['seconds'].total():.1f} ({slowest})"])


def _some(cases, shown=4):
    return f"{len(cases)} ({' '.join(cases[:shown])})" if cases else "0"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ids", nargs="*", help="the cases to check")
    parser.add_argument("--problems", type=int, default=0, help="so many drawn cases")
    parser.add_argument("--only", choices=CHECKS, action="append", help="one group of checks")
    arguments = parser.parse_args()
    ids = arguments.ids + (draw_ids(arguments.problems) if arguments.problems else [])
    if not ids:
        parser.error("give the id of a case, or --problems")
    record = run(ids, arguments.only or CHECKS)
    if len(ids) == 1 and not record["faults"]:
        print("\n".join(describe(ids[0])))
    print(report(record))
    return bool(record["faults"] or frail_methods(record))


if __name__ == "__main__":
    sys.exit(main())
