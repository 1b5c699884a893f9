"""Solving a cvxpy problem so that Ctrl-C stops the solver, and a failure names its likely cause."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import clarabel  # type: ignore[import-untyped]
import cvxpy as cp
import highspy
import numpy as np
from scipy import sparse

from storagegym.errors import InputError

SMALL = 1000  # variables of a problem that is solved in a moment


def solve_problem(
    problem: Any,
    what: str,
    solver: str,
    *,
    inaccurate: bool = False,
    ignore_dpp: bool = False,
    **options: Any,
) -> None:
    """Solve to optimality, or with `inaccurate` nearly so. `what` names the problem in an error."""
    # cvxpy cannot stop a solver, so it only states the problem and reads the answer.
    stating = {"use_quad_obj": solver != cp.HIGHS}  # cvxpy 1.7 would give HiGHS another form
    form, chain, inverse = problem.get_problem_data(solver, ignore_dpp=ignore_dpp, solver_opts=stating)
    run, stop = {cp.CLARABEL: _clarabel, cp.HIGHS: _highs}[solver], threading.Event()
    # HiGHS refuses a thread where it has run with other `threads`, so it never gets the user's.
    if len(form["c"]) < SMALL and solver != cp.HIGHS:
        answer = run(form, options, stop)
    else:
        # Python handles a signal only between its own instructions, so this thread must stay out of C.
        # It then waits for the solver: one that returns while Python exits would abort the process.
        with ThreadPoolExecutor(1) as thread:
            try:
                running = thread.submit(run, form, options, stop)
                while not wait([running], timeout=0.1).done:
                    pass
            finally:
                stop.set()
        answer = running.result()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so too
            problem.unpack_results(answer, chain, inverse)
        status = problem.status
    except (cp.SolverError, ValueError):
        status = cp.SOLVER_ERROR
    if status != cp.OPTIMAL and not (inaccurate and status == cp.OPTIMAL_INACCURATE):
        raise InputError(
            f"{solver} could not solve {what} accurately ({status}). Look for parameters or prices that are "
            "many orders of magnitude apart, and check their units."
        )


def _clarabel(form: dict[str, Any], options: dict[str, Any], stop: threading.Event) -> Any:
    """Minimise x'Px/2 + c'x with Ax = b in the first rows, and b - Ax in the other cones."""
    settings, size, rows = clarabel.DefaultSettings(), len(form["c"]), form["dims"]
    for name, value in {"verbose": False, **options}.items():
        setattr(settings, name, value)
    quadratic = sparse.triu(form["P"], format="csc") if "P" in form else sparse.csc_array((size, size))
    cones = [clarabel.ZeroConeT(rows.zero), clarabel.NonnegativeConeT(rows.nonneg)]
    cones += [*map(clarabel.SecondOrderConeT, rows.soc), *map(clarabel.PowerConeT, rows.p3d)]
    solver = clarabel.DefaultSolver(quadratic, form["c"], form["A"], form["b"], cones, settings)
    solver.set_termination_callback(lambda progress: stop.is_set())
    return solver.solve()


def _highs(form: dict[str, Any], options: dict[str, Any], stop: threading.Event) -> dict[str, Any]:
    """Minimise c'x under linear constraints of the same form, with bounds and integers."""
    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    # HiGHS would start a new team of threads for each thread that calls it.
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        solver.setOptionValue(name, value)
    size, most, rows, integers = len(form["c"]), form["b"], form["A"].tocsr(), form["int_vars_idx"]
    least = np.where(np.arange(len(most)) < form["dims"].zero, most, -np.inf)
    low, high, free = form["lower_bounds"], form["upper_bounds"], np.full(size, np.inf)
    solver.addVars(size, -free if low is None else low, free if high is None else high)
    solver.changeColsCost(size, np.arange(size), form["c"])
    solver.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
    solver.addRows(len(most), least, most, rows.nnz, rows.indptr, rows.indices, rows.data)
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))
    solver.run()
    return {
        "model_status": solver.getModelStatus().name,
        "solution": solver.getSolution(),
        "info": solver.getInfo(),
        "dual_ray": (None, False, np.zeros(len(most))),  # cvxpy reads it if the problem is infeasible
        "run_time": solver.getRunTime(),
    }
