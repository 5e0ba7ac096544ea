import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.helpers import games, placements, run, zipf_group

OPTIMUM = {"protocol.name": "optimum"}


@settings(max_examples=120)
@given(st.one_of(games(3, 4, 2), games(3, 4, 2, graph=True), games(3, 3, 2, matrix=True)))
def test_the_optimum_equals_brute_force(game):
    result = run(game, OPTIMUM)
    assert result.social_cost == approx(game.least_social_cost())
    assert game.social_cost(placements(result)) == approx(result.social_cost)
    assert result.gap in (None, 0)


def test_the_flow_and_the_integer_program_agree_where_each_node_has_its_own_costs():
    group = zipf_group(5, [3, 0, 6, 2, 4], 30, shuffle=0.6, rate=[1, 5, 2, 1, 3])
    costs = {"costs.local": [0, 1, 0, 2, 0], "costs.remote": [1, 1, 4, 3, 0], "costs.origin": 5}
    by_program = run(group, OPTIMUM | costs | {"topology.random": 1})
    assert run(group, OPTIMUM | costs).social_cost == approx(by_program.social_cost)


@pytest.mark.parametrize(
    ("rate", "gain", "mistreated"),
    [(1, 3.137770, False), (2, None, False), (3, None, True), (10, 17.993392, True)],
)
def test_the_optimum_mistreats_the_quiet_node(rate, gain, mistreated):
    result = run("unequal-rates", {"demand.rate": [1, rate]})
    assert gain is None or result.social_gain == approx(gain, abs=1e-6)
    assert [node.mistreated for node in result.nodes] == [mistreated, False]


def test_the_optimum_pays_for_all_demand_and_greedy_for_nothing():
    traffic = run(zipf_group(5, 10, 100), OPTIMUM).traffic
    assert traffic.by_phase["gather"].bytes_sent > 4 * 100 * 8
    assert traffic.by_phase["scatter"].object_ids == 4 * 10
    assert run(zipf_group(), {"protocol.name": "greedy"}).traffic.messages == 0


def test_a_solver_that_runs_out_of_time_states_its_gap():
    keys = {"topology.random": 0.3, "protocol.solver_time_limit": 1e-6}
    result = run(zipf_group(30, 3, 30, shuffle=1), OPTIMUM | keys)
    assert result.stopped == "limit"
    assert result.gap == approx(1 - result.lower_bound / result.social_cost)
    assert result.gap > 0
