"""pwls and svrg on problems drawn at random: the objective never gets worse, and a run ends within
1% of the optimum or says that it has not.

SYSMAT_SEEDS=FIRST:END runs other seeds, and `pytest -s` prints the figures of each.
"""

import os

import numpy as np
import penalised_problems as problems
import pytest

FIRST, END = map(int, os.environ.get("SYSMAT_SEEDS", "0:24").split(":"))


@pytest.mark.parametrize("seed", range(FIRST, END))
def test_a_random_problem_ends_near_its_optimum(sm, seed):
    problem = problems.draw(seed)
    outcome = problems.examine(sm, problem)
    print(f"\n{seed}: {problem.name}: {outcome}")
    assert outcome.report_error < 1e-5
    assert outcome.rise < 1e-6 + outcome.rounding
    assert outcome.has_warned == (outcome.estimate >= 0.01)
    assert outcome.has_warned or outcome.distance < 0.01


@pytest.mark.parametrize("seed", range(6))
def test_a_longer_run_never_returns_a_worse_image(sm, seed):
    problem = problems.draw(seed)
    matrix, values = sm.matrix(**problem.scan), []
    for iterations in (1, 2, 3, 4, 5, 6, 9, 13, 14, 15, 20):
        image = problems.solve(sm, problem, iterations=iterations, report="report.json")
        values.append(problems.objective_of(problem, matrix, sm.report())(image)[0])
    assert np.diff(values).max() <= 1e-7 * abs(values[-1])
    assert values[-1] < values[0]
