from .checking import Checkup, check
from .comparison.judging import Comparison
from .comparison.running import compare
from .conversion import convert
from .library.records import Benchmark, benchmark, benchmarks
from .pages.result import result_page
from .plots import plot
from .reproduction import reproduce
from .routes.analysis import RouteAnalysis
from .routes.difference import FlowDifference, flow_difference
from .solving import Player, Verification, assign, booth_curve, formulate, solve, verify
from .sweeps import sweep

__all__ = [
    "Benchmark",
    "Checkup",
    "Comparison",
    "FlowDifference",
    "Player",
    "RouteAnalysis",
    "Verification",
    "assign",
    "benchmark",
    "benchmarks",
    "booth_curve",
    "check",
    "compare",
    "convert",
    "flow_difference",
    "formulate",
    "plot",
    "reproduce",
    "result_page",
    "solve",
    "sweep",
    "verify",
]
