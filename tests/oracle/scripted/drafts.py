"""A script in the making, and the templates that families write it with."""

import re

from oracle.scripts import Script

NAMES = ["a", "b", "c", "d"]
NODES = [1, 2, 3, 4, 5]


class Draft:
    def __init__(self, rng, semiring="real"):
        self.rng, self.semiring = rng, semiring
        self.rules, self.queries, self.tables = [], [], {}

    def fill(self, template):
        """Chooses one of each `{this;that}`, and an integer for each `{1..5}`, innermost first."""

        def choose(found):
            if ends := re.fullmatch(r"(-?\d+)\.\.(-?\d+)", found[1]):
                return str(self.rng.randint(*map(int, ends.groups())))
            return self.rng.choice(found[1].split(";"))

        while "{" in template:
            template = re.sub(r"\{([^{}]*)\}", choose, template)
        return template

    def add(self, *templates):
        self.rules += map(self.fill, templates)

    def ask(self, *templates):
        self.queries += map(self.fill, templates)

    def add_some(self, count, templates):
        """Some of the templates, each a query, a `?`, and the rules that it needs."""
        for template in self.rng.sample(templates, count):
            query, _, rules = template.partition(" ? ")
            self.add(rules)
            self.ask(query)

    def facts(self, name, rows, weights=None, may_vary=False):
        """A relation as facts or as a table, which may differ between two examples."""
        rows = [row if isinstance(row, tuple) else (row,) for row in rows]
        columns = [f"c{i}" for i in range(len(rows[0]))]
        if weights:
            rows = [(*row, self.rng.choice(weights)) for row in rows]
        is_mixed = any(
            len({isinstance(v, str) for v in column}) > 1 for column in zip(*rows, strict=True)
        )
        if is_mixed or self.rng.random() < 0.5:
            for row in rows:
                item = f"{name}({','.join(map(spelled, row[: len(columns)]))})"
                self.rules.append(f"{item} += {row[-1]}." if weights else f"{item}.")
            return
        columns += ["weight"] * bool(weights)
        if may_vary and self.rng.random() < 0.5:
            columns = ["example", *columns]
            rows = [(i, *row) for row in rows for i in self.rng.choice([[1], [2], [1, 2]])]
        self.tables[name] = (" ".join(columns), rows)

    def some(self, values, fewest=2):
        return self.rng.sample(values, self.rng.randint(fewest, len(values)))

    def edges(self, nodes, is_acyclic):
        ends = [(a, b) for i, a in enumerate(nodes) for b in nodes[(i + 1) * is_acyclic :]]
        return self.rng.sample(ends, self.rng.randint(3, 6))

    def script(self):
        return Script("\n".join(self.rules) + "\n", tuple(self.queries), self.tables, self.semiring)


def spelled(value):
    return f'"{value}"' if isinstance(value, str) else str(value)
