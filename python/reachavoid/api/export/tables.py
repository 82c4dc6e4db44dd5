"""A table controller as code: a binary search along each state, and then one look-up."""

from itertools import accumulate

from reachavoid.api.export.languages import Body, Language
from reachavoid.proofs.model import policy


class Tables:
    """The arrays of all steps are joined, and each has another that says where its parts begin."""

    def __init__(self, tables: policy.Policy) -> None:
        assert isinstance(tables, policy.Tables)
        self._tables, self._states, self.steps = tables.entries, len(tables.cuts(0)), tables.count

    def code(self, language: Language) -> Body:
        tables, levels = self._tables, self._tables[0].levels
        cuts = [own for table in tables for own in table.cuts]
        data: dict[str, list[float] | list[int]] = {
            "cuts": [float(cut) for own in cuts for cut in own],
            "first_cut": list(accumulate(map(len, cuts), initial=0)),
            "entries": [entry for table in tables for entry in table.entries.ravel().tolist()],
            "first_entry": list(accumulate((t.entries.size for t in tables[:-1]), initial=0)),
            **{f"levels{index}": list(map(float, own)) for index, own in enumerate(levels)},
        }
        step = language.clamped_step(self.steps - 1) if self.steps > 1 else "0"
        lines, cell = [language.let("k", step, whole=True)], ""
        for axis in range(self._states):
            low, high = f"low{axis}", f"high{axis}"
            lines += [
                language.let(low, f"first_cut[{self._states} * k + {axis}]", whole=True),
                language.let(high, f"first_cut[{self._states} * k + {axis + 1}]", whole=True),
            ]
            place = f"bisect_right(cuts, state[{axis}], {low}, {high}) - {low}"
            before = f"{cell} * ({high} - {low} + 1) + " if cell else ""
            lines.append(language.let(cell := f"cell{axis}", before + place, whole=True))
        lines.append(language.let("row", f"first_entry[k] + {len(levels)} * {cell}", whole=True))
        lines += language.results([f"levels{i}[entries[row + {i}]]" for i in range(len(levels))])
        arrays = [language.array(name, values) for name, values in data.items()]
        return Body(arrays, lines)
