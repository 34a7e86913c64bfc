"""One case's checks: how many were made or skipped, and the faults that they found."""

import time
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager

from case_inputs import instance_of
from reference_designs import BruteForce
from reference_solver import NotConvergedError

import tollkit as tk

#: A value is right within this share of its size: the package's own tolerance for optimality.
VALUE_TOLERANCE = 1e-6


class Trial:
    def __init__(self, case):
        self.case, self.instance = case, instance_of(case.town)
        self.brute = BruteForce(case.town, case.pricing)
        self.model = self.brute.model
        self.counts, self.seconds, self.faults = Counter(problems=1), Counter(), []
        self._subject = ""

    @contextmanager
    def about(self, subject):
        """Name the faults found inside. An error or a warning is one, and ends only this block."""
        self._subject, began = subject, time.perf_counter()
        try:
            with warnings.catch_warnings(action="error"):
                yield
        except NotConvergedError as error:
            self.check(False, "the reference solver did not converge", str(error))
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            self.check(False, f"raises {type(error).__name__}", f"in {frame.name}: {error}")
        self.seconds[subject] += time.perf_counter() - began

    def check(self, holds, kind, evidence=""):
        self.counts["checks made"] += 1
        if not holds:
            fault = {"case": self.case.id, "subject": self._subject, "kind": kind}
            self.faults.append(fault | {"evidence": evidence})
        return holds

    def check_unless_tied(self, holds, despite_ties, kind, evidence=""):
        """A check that fails only if it does so `despite_ties()`, which is slow to find out."""
        if holds or despite_ties():
            self.check(holds, kind, evidence)
        else:
            self.skip()

    def skip(self):
        self.counts["checks skipped for non-uniqueness"] += 1

    def check_value(self, outcome, quantity, given, slack=None):
        """`given` is the quantity at the equilibrium or, at a tie, within its true range."""
        true = outcome.value(quantity)
        slack = VALUE_TOLERANCE * outcome.size(quantity) if slack is None else slack

        def outside():
            low, high = outcome.span(quantity)
            return not low - slack <= given <= high + slack

        evidence = f"{quantity} is {given:.10g}, not {true:.10g}"
        self.check_unless_tied(abs(given - true) <= slack, outside, "wrong value", evidence)

    def check_account(self, result):
        """What any result owes, whatever its problem."""
        if result.status in ("failed", "infeasible"):
            self.check(result.details.get("message"), f"{result.status} with no message")
        if result.usable:
            verdict = tk.verify(result)
            self.check(verdict.ok, "verify refuses a usable result", "; ".join(verdict.faults))
        else:
            # An exact search may prove that there is no solution, but nothing else.
            claims = result.guarantee != "none" and result.status != "infeasible"
            self.check(not claims, "a guarantee with no usable solution", repr(result))
            self.check(result.status != "converged", "converged but not usable", repr(result))
