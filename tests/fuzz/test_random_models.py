"""A quick slice of the random models. benchmarks/random_models.py runs thousands."""

import signal
from dataclasses import replace

import pytest

from fuzz.generator import draw
from fuzz.schedule import examine
from fuzz.trial import Run, Trial

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGPROF"), reason="needs a CPU timer")

#: A change to the generator changes these models; test_regressions.py does not depend on it.
ONCE_FAULTY = [(127, None, "plain"), (339, None, "plain"), (10395, None, "units")]
ONCE_FAULTY += [(301295, None, "plain"), (61546, "CVXPY", "plain")]
ONCE_FAULTY += [(14, "EXACT", "units"), (627, None, "plain"), (200219, None, "plain")]
ONCE_FAULTY += [(11001846, None, "offsets"), (11003238, None, "offsets")]
ONCE_FAULTY += [(11003930, None, "plain"), (11007479, None, "plain"), (8012524, "EXACT", "offsets")]
ONCE_FAULTY += [(20002014, None, "units"), (20003206, None, "plain")]
ONCE_FAULTY += [(22001995, None, "plain"), (22002197, None, "plain"), (22009366, None, "plain")]
ONCE_FAULTY += [(23002807, None, "plain"), (24007920, None, "units"), (25011799, None, "offsets")]
ONCE_FAULTY += [(30004284, None, "offsets"), (30011934, None, "offsets")]
ONCE_FAULTY += [(27000953, None, "plain"), (27007998, None, "units"), (27016681, None, "offsets")]
ONCE_FAULTY += [(28002063, None, "offsets"), (28009451, None, "plain"), (28014625, None, "plain")]
ONCE_FAULTY += [(31000143, None, "permuted"), (34000537, None, "offsets")]
ONCE_FAULTY += [(seed, None, "offsets") for seed in (34001265, 34002301, 34015097, 36005132)]
ONCE_FAULTY += [(38000428, None, "offsets")]
#: Right answers on which CVXPY, or an earlier form of the checks, disagrees.
MISJUDGED = [(23007287, None, "uneven"), (25010754, None, "plain"), (25019250, None, "plain")]
MISJUDGED += [(27000084, None, "plain"), (27016058, None, "plain")]
MISJUDGED += [(28011239, None, "plain"), (28013488, None, "plain"), (28017577, None, "offsets")]
MISJUDGED += [(36003938, None, "plain"), (36012212, None, "plain")]


def faults(runs):
    return [(run.backend, run.variant, *fault) for run in runs for fault in run.faults]


@pytest.mark.parametrize("seed", range(40))
def test_random_model(seed):
    assert faults(examine(Trial(draw(seed)), every=10, budget=0.3)) == []


@pytest.mark.parametrize(("seed", "solver", "variant"), ONCE_FAULTY + MISJUDGED)
def test_model_that_once_failed(seed, solver, variant):
    trial = Trial(draw(seed))
    assert trial.solve(Run(solver, variant), budget=2).status != "refused"
    assert faults(trial.judge()) == []


@pytest.mark.parametrize(
    ("lie", "kind"),
    [
        ({"value": 1e3}, "false optimal"),
        ({"value": 1e3, "level": "global"}, "false global"),
        ({"bound": 1e3}, "bound above the optimum"),
        ({"status": "infeasible"}, "false infeasible"),
        ({"status": "unbounded"}, "false unbounded"),
    ],
)
def test_the_checks_notice_a_wrong_answer(lie, kind):
    trial = Trial(draw(0))
    trial.truth = "optimal"  # older CVXPY calls its own answer to this model inaccurate
    trial.runs = [replace(trial.solve(Run(None)), **lie)]
    assert kind in [fault[2] for fault in faults(trial.judge())]
