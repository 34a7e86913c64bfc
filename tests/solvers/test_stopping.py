"""Back ends' statuses, and stopping them by a limit or by Ctrl-C."""

import gc
import json
import signal
import subprocess
import sys
import threading
import weakref

import pyomo.environ as pyo
import pytest

import tollkit as tk
from tollkit.core.stopping import Stopped, stopped_by
from tollkit.solvers import BACKENDS, Monitor
from tollkit.solvers.backends.waiting import solver_still_runs, watched


def small_model(coefficient=1.0):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, None))
    m.cap = pyo.Constraint(expr=m.x <= 2)
    m.link = pyo.Constraint(expr=m.x <= coefficient * m.y)
    m.cost = pyo.Objective(expr=-m.x)
    return m


@pytest.mark.parametrize("coefficient", [1e15, 1e-13])
def test_highs_names_a_coefficient_that_it_would_lose(coefficient):
    with pytest.raises(tk.InputError, match=r"link has .* for y"):
        BACKENDS["highs"].open(small_model(coefficient)).solve(Monitor(), 1e-8)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_an_unbounded_program_is_a_failure_with_no_bound(solver):
    m = small_model()
    m.cost.expr = -m.y
    outcome = BACKENDS[solver].open(m).solve(Monitor(), 1e-8)
    assert (outcome.status, outcome.guarantee, outcome.bound) == ("failed", "none", None)
    assert "unbounded" in outcome.message.lower()


def test_highs_takes_another_number_of_threads(nine_node):
    for count in (1, 2, 1):
        result = tk.assign(nine_node, solver="highs", solver_options={"threads": count})
        assert result.status == "converged"


def test_every_ending_of_scip_has_a_status():
    import pyscipopt

    from tollkit.solvers.backends.scip import _STATUS

    endings = {name.lower() for name in dir(pyscipopt.SCIP_STATUS) if name.isupper()}
    assert {"optimal", "timelimit"} <= endings <= _STATUS.keys()


@pytest.mark.parametrize("solver", ["ipopt", "cyipopt"])
def test_ipopt_takes_a_number_of_either_type(nine_node, solver):
    pytest.importorskip("cyipopt" if solver == "cyipopt" else "casadi")
    options = {"max_cpu_time": 100, "max_iter": 500.0}
    assert tk.assign(nine_node, solver=solver, solver_options=options).status == "converged"


def test_building_and_translating_a_model_can_be_stopped():
    city, monitor = tk.load("city"), Monitor()
    model = tk.formulate(city, columns="kernel")
    monitor.interrupt()
    for work in (lambda: tk.formulate(city), lambda: BACKENDS["ipopt"].open(model)):
        with stopped_by(monitor), pytest.raises(Stopped, match="interrupted"):
            work()
    assert BACKENDS["scip"].open(model).solve(monitor, 1e-6).status == "interrupted"


@pytest.mark.parametrize("method", ["global", "penalty", "smoothing"])
def test_a_run_with_no_time_for_its_model_still_gives_tolls(method):
    problem = tk.TollProblem(tk.load("city"), [3, 17], max_toll=5)
    result = tk.solve(problem, method, time_limit=1e-9)
    assert (result.status, result.usable) == ("limit", True)


def test_a_solver_that_does_not_stop_is_left_behind():
    monitor, release = Monitor(), threading.Event()
    monitor.interrupt()
    with pytest.raises(Stopped, match="interrupted"):
        watched(release.wait, monitor)
    assert solver_still_runs()
    release.set()


def test_a_second_ctrl_c_ends_a_solver_that_never_returns():
    child = """if True:
        import signal, time
        signal.signal(signal.SIGINT, signal.default_int_handler)
        from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
        import tollkit as tk
        from tollkit.solvers.backends import waiting

        def stuck(*arguments):
            print("in", flush=True)
            time.sleep(1000)

        def say(text):
            print("stop", flush=True)

        CLARABEL.solve_via_data, waiting._GRACE = stuck, 1000
        waiting.watched.__defaults__ = (lambda: say("stop"),)
        tk.assign(tk.load("nine-node"), solver="clarabel")
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", child], **pipes) as process:
        for expected in ("in\n", "stop\n"):
            assert process.stdout.readline() == expected
            process.send_signal(signal.SIGINT)
        process.communicate(timeout=60)
    assert process.returncode == -signal.SIGINT


@pytest.mark.parametrize(
    ("solver", "option"), [("ipopt", "print_level=5"), ("scip", "display/verblevel=4")]
)
def test_a_solvers_log_stays_out_of_the_json(solver, option):
    words = f"assign nine-node --json --quiet --solver {solver} --solver-option {option}"
    command = [sys.executable, "-m", "tollkit", *words.split()]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(run.stdout)["status"] == "converged"
    assert solver in run.stderr.lower()


def test_solvers_run_in_the_same_few_threads():
    assert len({id(watched(threading.current_thread, Monitor())) for _ in range(70)}) <= 2


def test_a_call_to_ipopt_that_is_left_behind_keeps_its_callback(monkeypatch):
    session, left = BACKENDS["ipopt"].open(small_model()), []
    session.solve(Monitor(), 1e-8)

    def leave(call, monitor):
        left.append(call)
        return call()

    monkeypatch.setattr("tollkit.solvers.backends.ipopt.watched", leave)
    session.solve(Monitor(), 1e-8)
    callback, last = weakref.ref(session._stopper), left.pop()
    del session, left[:]
    gc.collect()
    assert callback() is not None
    assert float(last()["f"]) == pytest.approx(-2)
