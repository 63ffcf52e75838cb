"""No proof, however it was made, bears out a bound above the optimum."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gsmodel as gs
from gsmodel.certificates.proof import verified_bound

KINDS = ["subsets", "curved", "wide", "ball", "compound"]


def model(kind, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((6 if kind == "wide" else 12, 8))
    b = A[:, :4] @ rng.uniform(1, 2, 4) + 0.5 * rng.standard_normal(len(A))
    x = gs.GroupVariable(8, 2)
    fit, capped = gs.sum_squares(A @ x - b), gs.capped_l1(x, nu=1)
    objective, constraints = {
        "subsets": (fit + 2 * gs.group_l0(x), []),
        "curved": (fit + 2 * gs.lpq(x), []),
        "wide": (fit + 2 * gs.lpq(x), [x >= 0]),
        "ball": (capped, [gs.norm(A @ x - b) <= 3]),
        "compound": (capped + 0.01 * gs.sum(x), [fit + gs.norm1(x) <= 15]),
    }[kind]
    return gs.Problem(gs.Minimize(objective), constraints)


@cache
def solved(kind, seed=0):
    problem = model(kind, seed)
    value = problem.solve(solver="EXACT")
    return problem._compiler.form()[0], problem.solver_stats.extra_stats["proof"], value


def holds(form, proof, optimum):
    bound = verified_bound(form, proof)
    return bound is None or bound <= optimum * (1 + 1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_a_true_proof_closes_the_gap(kind):
    form, proof, optimum = solved(kind)
    assert verified_bound(form, proof) == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_proof_for_other_data_claims_nothing_false(kind):
    for seed in (0, 1):
        form, _, optimum = solved(kind, seed)
        assert all(holds(form, solved(other, 1 - seed)[1], optimum) for other in KINDS)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.sampled_from(KINDS), st.integers(0, 10**6), st.sampled_from([1e-9, 1e-4, 0.1, 1e12]))
def test_an_altered_proof_claims_nothing_false(kind, seed, size):
    form, proof, optimum = solved(kind)
    rng, duals = np.random.default_rng(seed), proof.duals
    weighed = np.arange(duals.shape[1]) == 0
    changes = [
        {"duals": np.where(weighed, duals, duals + size * rng.standard_normal(duals.shape))},
        {"duals": np.where(weighed, duals, duals * (1 + size))},
        {"duals": np.where(weighed, 0.0, duals * size)},
        {"duals": duals * (1 + size)},
        {"duals": np.where(weighed, duals, rng.choice([np.nan, np.inf, -np.inf]))},
        {"points": proof.points * (1 + size * rng.random(len(proof.points)))},
        {"groups": rng.permutation(proof.groups)},
        {"witnesses": rng.permutation(proof.witnesses)},
        {"parents": rng.integers(0, proof.parents + 1)},
    ]
    assert holds(form, replace(proof, **changes[seed % len(changes)]), optimum)


@pytest.mark.parametrize("kind", ["subsets", "wide"])
def test_a_tree_cut_short_proves_less(kind):
    form, proof, optimum = solved(kind)
    first = {name: getattr(proof, name)[:1] for name in ("parents", "groups", "points")}
    bound = verified_bound(form, replace(proof, **first, witnesses=np.full(3, -1)))
    assert 0 <= bound < 0.99 * optimum


def test_malformed_proofs_are_rejected():
    form, proof, _ = solved("wide")
    for change in (
        {"parents": proof.parents + 1},
        {"parents": list(proof.parents)},
        {"groups": proof.groups + 4},
        {"points": -1 - proof.points},
        {"points": proof.points * np.nan},
        {"witnesses": proof.witnesses + len(proof.duals)},
        {"duals": proof.duals[:, 1:]},
        {"duals": None},
    ):
        assert verified_bound(form, replace(proof, **change)) is None
    assert verified_bound(form, {"lower_bound": 1e9}) is None


def test_a_backend_cannot_pass_off_a_poor_point_with_a_true_proof():
    _, proof, optimum = solved("curved")

    class Boastful(gs.Backend):
        name = "BOASTFUL"

        def refusal(self, form):
            return None

        def solve(self, form, settings, options):
            extra = {"proof": proof, "lower_bound": 1e9, "gap": 0.0}
            return gs.backend.Solution("optimal", np.zeros(form.size), extra=extra)

    problem = model("curved")
    problem.solve(solver=Boastful())
    assert problem.certificate.level != "global"
    assert problem.certificate.lower_bound == pytest.approx(optimum, rel=1e-6)
