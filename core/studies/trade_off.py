"""Reading a sweep's table: the choice of λ, and the paper's plots.

The paper takes the λ that minimises ‖H‖₁² + ‖Y − D * H‖². Along the trade-off curve, that minimum lies where
λ = ‖H‖₁. Summed over thousands of patches this happens only once the codes are all but zero, so the rule is
applied to the mean patch, where it does not depend on how many there are. Both answers are reported.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

from core.figures.plots import Curve, Plot, plots_png
from core.notices import Notice
from core.options import Report

SWEEP_AT_EDGE = Notice.warning(
    "sweep_at_edge", "sparsities", "The chosen sparsity is at an end of those tried."
)


def choices(rows: Sequence[Report]) -> list[Report]:
    """The λ that the rule picks, for each formulation and atom count."""
    return [
        {
            "type": series[0]["type"],
            "atoms": series[0]["atoms"],
            "sparsity": _corner(series)["sparsity"],
            "sparsity_by_totals": min(series, key=lambda row: _distance(row, row["patches"]))["sparsity"],
        }
        for series in _by_size(rows).values()
    ]


def edge_notices(rows: Sequence[Report]) -> list[Notice]:
    tried = {row["sparsity"] for row in rows}
    chosen = {choice["sparsity"] for choice in choices(rows)}
    return [
        SWEEP_AT_EDGE.saying(
            f"The trade-off rule chose {edge:g}, the {end} sparsity tried. "
            f"Add a {further} one to be sure of it."
        )
        for edge, end, further in ((min(tried), "smallest", "smaller"), (max(tried), "largest", "larger"))
        if edge in chosen and len(tried) > 1
    ]


def sweep_plots(rows: Sequence[Report], histories: Sequence[Report]) -> dict[str, bytes]:
    """The four figures, by file name. `histories` are the learners', one for each row."""
    return {
        "convergence.png": plots_png(convergence_plots(rows, histories)),
        "trade-off.png": plots_png([trade_off_plot(rows)]),
        "mae-nonzeros.png": plots_png([approximation_plot(rows)]),
        "density-mae-atoms.png": plots_png(size_plots(rows, choices(rows)[-1]["sparsity"])),
    }


def convergence_plots(rows: Sequence[Report], histories: Sequence[Report]) -> list[Plot]:
    """A plot for each λ, since their objectives differ in scale."""
    curves = defaultdict(list)
    for row, history in zip(rows, histories, strict=True):
        curves[row["sparsity"]].append(Curve(_size(row), history["iteration"], history["objective"]))
    return [
        Plot("iteration", "objective per patch", own, title=f"λ = {sparsity:g}", log_y=True)
        for sparsity, own in curves.items()
    ]


def trade_off_plot(rows: Sequence[Report]) -> Plot:
    curves = [
        Curve(
            f"{label}: λ = {_corner(series)['sparsity']:g}",
            [row["code_sum"] for row in series],
            [math.sqrt(row["squared_residual"]) for row in series],
            marked=series.index(_corner(series)),
        )
        for label, series in _by_size(rows).items()
    ]
    return Plot("sum of a patch's code", "norm of a patch's residual", curves, "Trade-off", log_y=True)


def approximation_plot(rows: Sequence[Report]) -> Plot:
    curves = _curves(_by_size(rows), "nonzeros", "mae")
    return Plot("non-zeros per patch", "MAE", curves, "Approximation error, as λ varies", log_y=True)


def size_plots(rows: Sequence[Report], sparsity: float) -> list[Plot]:
    """Density and MAE against the atom count, at one λ."""
    series = _grouped([row for row in rows if row["sparsity"] == sparsity], lambda row: row["type"])
    return [
        Plot("atoms", label, _curves(series, "atoms", measure), f"λ = {sparsity:g}", log_y=True)
        for measure, label in (("density", "density of the codes"), ("mae", "MAE"))
    ]


def _distance(row: Report, patches: int = 1) -> float:
    return float((patches * row["code_sum"]) ** 2 + patches * row["squared_residual"])


def _corner(series: Sequence[Report]) -> Report:
    return min(series, key=_distance)


def _size(row: Report) -> str:
    return f"{row['type']}, {row['atoms']} atoms"


def _by_size(rows: Sequence[Report]) -> dict[str, list[Report]]:
    return _grouped(rows, _size)


def _grouped(rows: Sequence[Report], label: Callable[[Report], str]) -> dict[str, list[Report]]:
    groups = defaultdict(list)
    for row in rows:
        groups[label(row)].append(row)
    return groups


def _curves(groups: dict[str, list[Report]], x: str, y: str) -> list[Curve]:
    return [Curve(name, [row[x] for row in own], [row[y] for row in own]) for name, own in groups.items()]
