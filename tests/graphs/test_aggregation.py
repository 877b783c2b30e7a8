"""Both aggregations, and the clustering under them."""

import networkx as nx
import numpy as np
import pytest
from scipy import linalg

from tiersense.graphs.decomposition.aggregation import AGGREGATIONS, by_spectrum, by_time_scale
from tiersense.graphs.decomposition.clustering import agglomerate, join_smallest, quotient

both = pytest.mark.parametrize("method", AGGREGATIONS.values(), ids=AGGREGATIONS)


def chain(*weights):
    """A weight of 0 is a gap."""
    graph = nx.empty_graph(len(weights) + 1)
    graph.add_weighted_edges_from((k, k + 1, weight) for k, weight in enumerate(weights) if weight)
    return graph


def scattered(size, seed, decades=3):
    random, graph = np.random.default_rng(seed), nx.connected_watts_strogatz_graph(size, 4, 0.1, seed=seed)
    nx.set_edge_attributes(graph, {edge: 10 ** random.uniform(0, decades) for edge in graph.edges}, "weight")
    return graph, 10 ** random.uniform(0, decades, size)


@both
@pytest.mark.parametrize(
    ("size", "order", "decades"), [(12, 1, 3), (12, 12, 3), (12, 20, 3), (60, 9, 9), (300, 7, 3), (300, 7, 9)]
)
def test_groups_are_connected_as_many_as_wanted_and_repeatable(method, size, order, decades):
    graph, capacitance = scattered(size, order, decades)
    groups = method(graph, capacitance, order)
    assert len(groups) == min(order, size)
    assert sorted(node for group in groups for node in group) == list(range(size))
    assert all(nx.is_connected(graph.subgraph(group)) for group in groups)
    backwards = nx.empty_graph(size)
    backwards.add_edges_from(reversed(list(graph.edges(data=True))))
    assert method(backwards, capacitance, order) == groups


@both
def test_separate_parts_are_never_joined(method):
    assert method(chain(9, 1, 0, 9, 0), np.ones(6), 1) == [[0, 1, 2], [3, 4], [5]]
    assert method(chain(9, 1, 0, 9, 0), np.ones(6), 4) == [[0, 1], [2], [3, 4], [5]]
    assert method(chain(), np.ones(1), 3) == [[0]]


@both
def test_an_edge_from_a_vertex_to_itself_changes_nothing(method):
    graph = chain(9, 1, 9)
    graph.add_edge(1, 1, weight=50.0)
    assert method(graph, np.ones(4), 2) == [[0, 1], [2, 3]]


@both
@pytest.mark.parametrize("weak", [1e-3, 1e-18])
@pytest.mark.parametrize(("left", "right"), [(3, 5), (7, 2), (90, 150)])
def test_the_cut_falls_on_the_weak_link(method, weak, left, right):
    graph = chain(*[1.0] * (left - 1), weak / right, *[1.0] * (right - 1))
    expected = [list(range(left)), list(range(left, left + right))]
    assert method(graph, np.linspace(1, 1.5, left + right), 2) == expected


def test_time_scales_merge_like_neighbours_before_unlike_ones_however_tightly_joined():
    graph, capacitance = chain(1, 1e4, 1, 1e3, 1), np.array([1, 1.2, 100, 120, 1e4, 1.2e4])
    assert by_time_scale(graph, capacitance, 3) == [[0, 1], [2, 3], [4, 5]]
    assert by_time_scale(graph, capacitance, 2) == [[0, 1, 2, 3], [4, 5]]


@pytest.mark.parametrize(("size", "seed"), [(10, 0), (25, 1), (40, 2), (220, 3)])
def test_the_spectral_split_is_the_sign_of_the_markov_chains_second_eigenvector(size, seed):
    """Algorithm 5.1 of Tannous 2020, step by step as printed."""
    graph, capacitance = scattered(size, seed, decades=1)
    P = linalg.expm(-nx.laplacian_matrix(graph).toarray() / capacitance[:, None])
    root = np.sqrt(capacitance / capacitance.sum())
    symmetric = 0.5 * (root[:, None] * P / root + P.T * root / root[:, None])
    sign = np.linalg.eigh(symmetric)[1][:, -2] > 0
    assert by_spectrum(graph, capacitance, 2) == sorted(
        np.flatnonzero(side).tolist() for side in (sign, ~sign)
    )


@pytest.mark.parametrize(
    "graph", [nx.cycle_graph(12), nx.path_graph(9), nx.star_graph(6), nx.grid_2d_graph(4, 4)]
)
def test_rounding_errors_do_not_decide_the_groups_of_a_symmetric_plant(graph):
    """Machines whose LAPACKs round differently must still agree."""
    graph, random = nx.convert_node_labels_to_integers(graph), np.random.default_rng(0)
    nx.set_edge_attributes(graph, 1.0, "weight")
    results = [by_spectrum(graph, 1 + 1e-15 * random.normal(size=len(graph)), 3) for _ in range(8)]
    assert results == results[:1] * 8


def test_a_quotient_adds_the_weights_between_groups_and_drops_the_rest():
    graph = chain(1, 2, 4, 8, 16)
    graph.add_edge(0, 3, weight=32)
    result = quotient(graph, [[2, 3], [0, 1], [5]])
    assert (list(result), list(result.edges(data="weight"))) == ([0, 1, 2], [(0, 1, 34)])


def test_a_merged_cluster_is_priced_by_its_summed_links():
    graph = nx.Graph()
    graph.add_weighted_edges_from([(0, 1, 10), (0, 2, 3), (1, 2, 3), (2, 3, 5)])
    assert agglomerate(graph, [1] * 4, lambda one, other, weight: -weight, 2) == [[0, 1, 2], [3]]


def test_a_forbidden_merge_is_never_made_and_ties_go_to_the_lowest_nodes():
    def cost(one, other, weight):
        return None if one.mass + other.mass > 2 else weight

    assert agglomerate(chain(1, 1, 1, 1), [1] * 5, cost) == [[0, 1], [2, 3], [4]]


def test_the_smallest_groups_are_joined_while_they_fit():
    groups = [[0, 1, 2], [3], [4, 5], [6]]
    assert join_smallest(groups, 3) == [[0, 1, 2], [3, 6], [4, 5]]
    assert join_smallest(groups, 1, most_members=4) == [[0, 1, 2], [3, 4, 5, 6]]
    assert join_smallest(groups, 1) == [list(range(7))]
