"""The reference for every solver: the full matrix, written from the definitions in plain loops.

It reads the same arguments as Process and Model, and shares no code with them.
"""

from dataclasses import dataclass, field
from functools import cache
from itertools import product

import networkx as nx
import numpy as np
from scipy.linalg import expm

import netcaliber as nc


@dataclass(eq=False)
class Case:
    states: list
    rules: dict  # name -> (rule or list of rules, value)
    kind: str
    network: object  # a graph on nodes 0..N-1, or [(time, graph), ...]
    initial: object  # states in node order, or probabilities
    options: dict = field(default_factory=dict)

    def model(self):
        interactions = {name: rules for name, (rules, _) in self.rules.items()}
        values = {name: value for name, (_, value) in self.rules.items()}
        process = nc.Process(self.states, interactions, **{self.kind: values})
        return nc.Model(process, self.network, self.initial, **self.options)

    @property
    def timeline(self):
        return self.network if isinstance(self.network, list) else [(0, self.network)]

    @property
    def configurations(self):
        return list(product(self.states, repeat=len(self.timeline[0][1])))

    def outcomes(self, before):
        """The probability or rate of each change from these states."""
        found = {}
        for rules, value in self.rules.values():
            for rule in [rules] if isinstance(rules, str) else rules:
                left, right = (tuple(side.split()) for side in rule.split("->"))
                if left == before:
                    found[right] = value
        total = 1 + sum(found.values()) if self.kind == "weights" else 1
        return {after: value / total for after, value in found.items()}

    def sites(self, graph):
        name = self.options.get("weight")
        edges = graph.to_directed().edges(data=True)
        links = [(i, j, data[name] if name else 1) for i, j, data in edges]
        links = [link for link in links if link[2] > 0]
        groups = [(tuple(group), 1) for group in self.options.get("groups", [])]
        if self.kind == "rates":
            nodes = [((node,), 1) for node in self.timeline[0][1]]
            return nodes + [((i, j), w) for i, j, w in links if i != j] + groups
        triples = product(self.states, repeat=3)
        if groups or not any(self.outcomes(triple) for triple in triples):
            return [(tuple(dict.fromkeys((i, j))), w) for i, j, w in links] + groups
        paths = []
        for i, j, w in links:
            onward = [(k, v) for source, k, v in links if source == j] or [(j, 1)]
            total = sum(v for _, v in onward)
            paths += [(tuple(dict.fromkeys((i, j, k))), w * v / total) for k, v in onward]
        return paths

    def generator(self, graph):
        """Column before, row after; columns sum to 0. Add the identity for one discrete step."""
        index = {configuration: n for n, configuration in enumerate(self.configurations)}
        sites, activity = self.sites(graph), self.options.get("activity")
        outcomes = cache(self.outcomes)
        matrix = np.zeros((len(index), len(index)))
        for old, column in index.items():
            weights = [w * (activity.get(old[s[0]], 0) if activity else 1) for s, w in sites]
            total = 1 if self.kind == "rates" else sum(weights) or 1
            for (site, _), weight in zip(sites, weights, strict=True):
                for after, value in outcomes(tuple(old[node] for node in site)).items():
                    changed = dict(zip(site, after, strict=True))
                    new = tuple(changed.get(node, state) for node, state in enumerate(old))
                    matrix[index[new], column] += value * weight / total
                    matrix[column, column] -= value * weight / total
        return matrix

    def solve(self, times):
        """Every variable of a result, as plain arrays."""
        onehot = 1.0 * (np.array(self.configurations)[:, :, None] == np.array(self.states))
        start = np.array(self.initial)
        if start.ndim == 1:
            start = 1.0 * (start[:, None] == np.array(self.states))
        distribution = (onehot * start).sum(axis=2).prod(axis=1)
        generators = [(begins, self.generator(graph)) for begins, graph in self.timeline]
        identity = np.eye(len(distribution))
        counted = onehot.sum(axis=1)[:, :, None] == np.arange(onehot.shape[1] + 1)
        result = {name: [] for name in ("probability", "pair", "census", "successive")}
        now = 0
        for time in sorted({*times, *(begins for begins, _ in generators)}):
            generator = [matrix for begins, matrix in generators if begins <= now][-1]
            if self.kind == "rates":
                distribution = expm(generator * (time - now)) @ distribution
            else:
                steps = np.linalg.matrix_power(identity + generator, int(time - now))
                distribution = steps @ distribution
            now = time
            if time not in times:
                continue
            result["probability"].append(np.einsum("c,cis->is", distribution, onehot))
            result["pair"].append(np.einsum("c,cis,cjr->isjr", distribution, onehot, onehot))
            result["census"].append(np.einsum("c,csn->sn", distribution, counted))
            if self.kind != "rates" and time != times[-1]:
                step = identity + [matrix for begins, matrix in generators if begins <= now][-1]
                moved = np.tensordot(step * distribution, onehot, 1)
                result["successive"].append(np.einsum("dis,dir->isr", moved, onehot))
        arrays = {name: np.array(rows) for name, rows in result.items() if rows}
        return {**arrays, "population": arrays["probability"].sum(axis=1)}


def digraph(*links, nodes=4):
    graph = nx.empty_graph(nodes, nx.DiGraph)
    graph.add_weighted_edges_from(links, weight="w")
    return graph


def random_case(seed, kind="weights", nodes=4, states=3):
    """A random directed network under a random asymmetric two-node table."""
    generator = np.random.default_rng(seed)
    names = list("abcd"[:states])
    pairs = [" ".join(pair) for pair in product(names, repeat=2)]
    cells = [f"{before} -> {after}" for before, after in product(pairs, pairs) if before != after]
    chosen = generator.choice(cells, len(cells) // 3, replace=False).tolist()
    scale = 1 / len(pairs) if kind == "probabilities" else 1
    rules = {f"x{n}": (rule, scale * generator.uniform()) for n, rule in enumerate(chosen)}
    graph = nx.gnp_random_graph(nodes, 0.5, seed=int(seed), directed=True)
    graph.add_edge(0, 1)
    return Case(names, rules, kind, graph, generator.choice(names, nodes).tolist())


def _feature_cases():
    two = {
        "spread": (["b a -> b b", "c a -> c b"], 0.6),
        "swap": ("b a -> a b", 0.3),
        "eat": ("c b -> a c", 0.8),
        "tire": ("a c -> a a", 0.2),
        "seed": ("a a -> a c", 0.1),
    }
    one = {"age": ("b -> c", 0.5), "die": ("c -> a", 0.3)}
    three = {"flee": ("c b a -> c a b", 0.9), "gang": ("b b a -> b c c", 0.4)}
    plain = digraph((0, 1, 2.0), (1, 2, 0.5), (2, 0, 1.0), (2, 3, 3.0), (1, 0, 0.7), (3, 1, 0.0))
    loops = digraph(*plain.edges(data="w"), (1, 1, 1.5), (3, 3, 0.4))
    other = digraph((3, 0, 1.0), (0, 2, 0.3), (2, 1, 2.0), (0, 0, 1.0), (1, 3, 1.0), (2, 0, 1.0))
    changing = [(0, loops), (2, other), (4, digraph()), (5, loops)]
    start = ["c", "b", "a", "b"]
    chances = [[0.2, 0.5, 0.3], [0, 1, 0], [0.6, 0, 0.4], [0.9, 0.05, 0.05]]
    weighted = {"weight": "w"}
    grouped = {"groups": [(0, 1, 2), (3, 1, 2), (1, 3, 0)]}
    active = {"activity": {"b": 1.0, "c": 2.5}}
    stiff = {"spread": ("b a -> b b", 300.0), "back": ("a b -> a c", 2.0), **one}
    gentle = {"spread": ("b a -> b b", 0.6), "eat": ("c b -> a c", 0.4), **one}
    everything = one | two | three
    specifications = {
        "plain": (two, "weights", plain, start, {}),
        "probabilities": (two, "probabilities", plain, start, {}),
        "weighted": (two, "weights", plain, start, weighted),
        "self-loops": (one | two, "weights", loops, start, weighted),
        "two links": (two | three, "weights", plain, start, weighted),
        "groups": (two | three, "weights", plain, start, grouped),
        "changing": (one | two, "weights", changing, start, weighted),
        "activity": (two, "weights", plain, start, weighted | active),
        "uncertain start": (two, "weights", plain, chances, {}),
        "all, by two links": (everything, "weights", changing, chances, weighted),
        "all, with activity": (everything, "weights", changing, chances, weighted | active),
        "all, with groups": (everything, "weights", changing, chances, weighted | active | grouped),
        "rates": (one | two, "rates", loops, start, weighted),
        "rates, gentle": (gentle, "rates", changing, chances, weighted),
        "rates, stiff": (stiff, "rates", plain, start, weighted),
        "rates, all": (everything, "rates", changing, chances, weighted | grouped),
    }
    return {name: Case(["a", "b", "c"], *entry) for name, entry in specifications.items()}


# Each feature alone, then combined.
CASES = _feature_cases()
