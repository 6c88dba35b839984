"""Writing what an ensemble has found: its arrays, its fields and the posterior case."""

import csv
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dafoam_bc.files import write_arrays, write_text
from dafoam_bc.foam.solve.export import write_solved_case
from dafoam_bc.foam.solve.freezing import VISCOSITY
from dafoam_bc.foam.solve.template import FrozenCase
from dafoam_bc.forward.starts import accepted_labels
from dafoam_bc.forward.worker import BASELINE, flow_of
from dafoam_bc.inversion.driver import State
from dafoam_bc.study.probes import Probes
from dafoam_bc.study.problem import Problem
from dafoam_bc.study.store.views import cuts, lines_through
from dafoam_bc.study.truth import relative_errors
from dafoam_bc.unknowns.estimate import Estimate

_SPEED = "[0 1 -1 0 0 0 0]"


class Results:
    def __init__(self, problem: Problem, frozen: FrozenCase) -> None:
        self.problem, self.frozen, self.folder = problem, frozen, problem.folder
        measured = problem.probes.measured
        view = cuts(
            problem.case,
            problem.prior_record["region"],
            problem.prober.locator.flattened(measured.points),
        )
        self.cells = view["cells"]
        self.lines = lines_through(problem.prober, measured, view["window"])
        drawn = {
            "line_points": self.lines.points,
            "line_axis": self.lines.axis,
            "line_kind": self.lines.kind,
        }
        write_arrays(self.folder / "view.npz", view | drawn)

    def moments(
        self, state: State, *looks: Callable[[np.ndarray], np.ndarray]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """The members' mean and standard deviation of each function of the flow, in one pass."""
        means: list[Any] = [0.0] * len(looks)
        squares: list[Any] = [0.0] * len(looks)
        labels = accepted_labels(state)
        for count, label in enumerate(labels, 1):
            flow = np.asarray(flow_of(self.folder, label))
            for index, look in enumerate(looks):
                gap = look(flow) - means[index]
                means[index] = means[index] + gap / count
                squares[index] = squares[index] + gap**2 * (count - 1) / count
        return [
            (mean, np.sqrt(square / (len(labels) - 1)))
            for mean, square in zip(means, squares, strict=True)
        ]

    def write(self, state: State, final: Estimate | None = None) -> dict[str, Any]:
        """Part-way, with no `final` estimate yet, the members' mean flow stands in for it.

        Returns the summary's entries that compare the baseline with the posterior.
        """
        problem, frozen, good = self.problem, self.frozen, state.good
        coefficients = state.coefficients[good]
        centre = final.coefficients if final else coefficients.mean(axis=0)
        write_arrays(
            self.folder / "ensemble.npz",
            {
                "coefficients": coefficients,
                "predictions": state.predictions[good],
                "estimate": centre,
            },
        )
        sets = {"fitted": problem.probes} | (
            {"held out": problem.held_out} if problem.held_out else {}
        )
        flows, along_lines, *at_probes = self.moments(
            state,
            lambda flow: flow[: 4 * frozen.cell_count],
            self.lines,
            *(each.operator for each in sets.values()),
        )
        pair = {
            "baseline": np.asarray(flow_of(self.folder, BASELINE)),
            "posterior": np.asarray(flow_of(self.folder, final.label)) if final else flows[0],
        }
        self._write_predictions(sets, at_probes, pair)

        nuts = {"baseline": frozen.baseline_nut, "posterior": self.nut(centre)}
        states = {
            name: dict(zip(("U", "p"), frozen.cells(flow), strict=True)) | {"nut": nuts[name]}
            for name, flow in pair.items()
        }
        fields = {
            "log_std": problem.prior.log_ratio(coefficients, self.cells).std(axis=0, ddof=1),
            "U_mean": frozen.cells(flows[0])[0][self.cells],
            "U_std": frozen.cells(flows[1])[0][self.cells],
            "line_mean": along_lines[0],
            "line_std": along_lines[1],
        }
        for name, each in (states | ({"truth": problem.truth} if problem.truth else {})).items():
            fields |= {
                f"{key}_{name}": each[key][self.cells] for key in ("U", "nut") if key in each
            }
            fields[f"line_{name}"] = self.lines(
                np.concatenate([each["U"].ravel(), np.zeros(frozen.cell_count)])
            )
        write_arrays(self.folder / "fields.npz", fields)

        summary: dict[str, Any] = {}
        for key, probes, (mean, spread) in zip(
            ("misfit", "held_out"), sets.values(), at_probes, strict=False
        ):
            summary[key] = {
                name: probes.data.misfit(probes.operator(flow)) for name, flow in pair.items()
            }
            summary[key]["ensemble_mean"] = probes.data.misfit(mean)
            if key == "held_out":
                inside = np.abs(mean - probes.data.values) <= 1.645 * np.hypot(
                    spread, probes.data.sigma
                )
                summary[key]["within_90_percent_band"] = float(inside.mean())
        if problem.truth:
            errors = {
                name: relative_errors(each, problem.truth, problem.case.mesh.volumes)
                for name, each in states.items()
            }
            summary["errors"] = {
                key: {name: errors[name][key] for name in errors} for key in errors["baseline"]
            }
        return summary

    def nut(self, coefficients: np.ndarray, cells: slice = slice(None)) -> np.ndarray:
        return self.frozen.baseline_nut[cells] * np.exp(
            self.problem.prior.log_ratio(coefficients, cells)
        )

    def write_posterior(
        self, state: State, final: Estimate, mean: np.ndarray, spread: np.ndarray
    ) -> None:
        """`mean` and `spread` are those of the members' U."""
        frozen, coefficients = self.frozen, state.coefficients[state.good]
        nut_mean, nut_spread = np.empty((2, frozen.cell_count))
        for part in self.problem.prior.chunks():
            nuts = self.nut(coefficients, part)
            nut_mean[part], nut_spread[part] = nuts.mean(axis=0), nuts.std(axis=0, ddof=1)
        extras = {
            "nutMean": (VISCOSITY, nut_mean),
            "nutStd": (VISCOSITY, nut_spread),
            "UMean": (_SPEED, mean),
            "UStd": (_SPEED, spread),
        }
        flow, recipe = flow_of(self.folder, final.label), str(final.outcome.account.recipe)
        with self.folder.replacing("posterior") as path:
            write_solved_case(
                self.problem.case,
                frozen,
                path,
                self.nut(final.coefficients),
                flow,
                recipe,
                extras,
            )

    def _write_predictions(
        self,
        sets: dict[str, Probes],
        moments: list[tuple[np.ndarray, np.ndarray]],
        flows: dict[str, np.ndarray],
    ) -> None:
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        table.writerow(
            [
                "use",
                "file",
                "row",
                "x",
                "y",
                "z",
                "quantity",
                "measured",
                "sigma",
                *flows,
                "mean",
                "std",
            ]
        )
        for (use, probes), (mean, spread) in zip(sets.items(), moments, strict=True):
            measured = probes.measured
            names = {file: _as_text(Path(file).name) for file in set(measured.files)}
            columns = [
                measured.rows,
                *measured.points.T,
                measured.kinds,
                measured.values,
                measured.sigma,
            ]
            columns += [*map(probes.operator, flows.values()), mean, spread]
            rows = zip(measured.files, *(column.tolist() for column in columns), strict=True)
            table.writerows([use, names[file], *rest] for file, *rest in rows)
        write_text(self.folder / "predictions.csv", text.getvalue())


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return "./" + name if name.lstrip().startswith(tuple("=+-@")) else name
