import networkx as nx
import numpy as np
import pytest

import epispace as es
from support import SCENARIO, assert_mean


@pytest.mark.parametrize("size", [6, 7])
def test_every_pair_is_equally_likely_in_erdos_renyi(size):
    assert es.RandomNetwork(size, mean_degree=size - 1).pairs == size * (size - 1) // 2
    made = [es.RandomNetwork(size, mean_degree=2, seed=seed) for seed in range(300)]
    matrices = np.array([each.to_scipy().toarray() for each in made])
    for i, j in zip(*np.triu_indices(size, 1), strict=True):
        assert_mean(matrices[:, i, j], 2 / (size - 1))


@pytest.mark.parametrize(("size", "degree"), [(400, 19), (20, 3), (20, 18), (20, 19)])
def test_a_regular_graph_has_one_degree(size, degree):
    graph = es.RandomNetwork(size, graph="regular", mean_degree=degree).to_networkx()
    assert (set(dict(graph.degree).values()), nx.number_of_selfloops(graph)) == ({degree}, 0)


def test_the_configuration_model_says_what_it_erased():
    degrees = [9] * 5 + [2] * 5
    network = es.RandomNetwork(10, graph="configuration", degrees=degrees)
    assert (network.degrees() <= degrees).all()
    erased = network.assumptions[0].partition("Erased")[2].split()
    assert network.pairs + sum(int(word) for word in erased if word.isdigit()) == 27
    assert "left over" in network.assumptions[0]


def test_hubs_and_small_worlds():
    hubs = es.RandomNetwork(2000, graph="barabasi-albert", mean_degree=4)
    assert (hubs.pairs, hubs.degrees().max() > 40) == (2 * 1998, True)
    ring = es.RandomNetwork(200, graph="watts-strogatz", mean_degree=4, rewire=0)
    assert nx.transitivity(ring.to_networkx()) == 0.5
    assert es.network(es.RandomNetwork(200, graph="watts-strogatz", mean_degree=4)).pairs == 400


def test_it_runs_from_a_scenario_and_its_seed_fixes_it(write):
    text = SCENARIO.replace('"well-mixed"', '"random-network"\nmean_degree = 6\nseed = 4')
    path = write("random.toml", text.replace("I = 2", 'I = {count = 2, where = "degree > 7"}'))
    result = es.simulate(path)
    assert result.attrs["mean_contacts"] == es.RandomNetwork(200, mean_degree=6, seed=4).pairs / 100
    assert result.cases.max() > 100


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "needs `mean_degree`"),
        ({"mean_degree": 11}, "10 at most"),
        ({"mean_degree": 3, "graph": "regular"}, "must be even"),
        ({"mean_degree": 3, "graph": "barabasi-albert"}, "an even number"),
        ({"mean_degree": 2, "rewire": 0.1}, "`rewire` is for"),
        ({"mean_degree": 2, "graph": "watts-strogatz", "rewire": 2}, "from 0 to 1"),
        ({"degrees": [1] * 11}, "`degrees` is for"),
        ({"mean_degree": 2, "graph": "configuration"}, "takes `degrees`"),
        ({"degrees": [1.5] * 11, "graph": "configuration"}, "whole numbers"),
        ({"mean_degree": 2, "graph": "erdos"}, "erdos-renyi"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(es.EpispaceError, match=words):
        es.RandomNetwork(11, **options)
