"""The paper's figures and tables, from real runs. They are written to runs/paper."""

from pathlib import Path

import numpy as np

from benchmarks.common import parser, run, start, table
from dafoam_bc.commands.demo import set_up_demo
from dafoam_bc.config.unknowns import PriorSettings
from dafoam_bc.files import read_arrays
from dafoam_bc.foam.case.case import Case
from dafoam_bc.foam.installation import find_openfoam
from dafoam_bc.observations.measurements import Measurements
from dafoam_bc.observations.prober import Prober
from dafoam_bc.observations.synthetic import synthetic, write_measurements
from dafoam_bc.report.maps import Panel, draw_maps
from dafoam_bc.report.style import BASELINE, MEASURED, POSTERIOR, TRUTH, new_figure, save
from dafoam_bc.unknowns.case_prior import build_prior
from dafoam_bc.views.cuts import cuts

ROOT = Path("runs/paper").absolute()
PRIORS = {
    "channel": {"sigma": 0.1, "length_scales": [0.1] * 3},
    "hills": {"sigma": 1.0, "length_scales": [0.25] * 3},
}
VARIANTS = {"plain": {"boundaries": {"*": "free"}}, "conditioned": {}}


def cases(name: str) -> tuple[Case, Case]:
    folder = set_up_demo(name, ROOT / name).parent
    return tuple(Case(folder / part, folder / part, find_openfoam()) for part in ("case", "truth"))


def fields(name: str, case: Case):
    found = {
        label: build_prior(case, PriorSettings(**PRIORS[name], **more).options()).field
        for label, more in VARIANTS.items()
    }
    print(
        f"\n{name}: "
        + ", ".join(f"{len(field.variances)} modes {label}" for label, field in found.items())
    )
    return found


def samples(field, count: int) -> np.ndarray:
    return np.exp(field.sample(np.random.default_rng(0), count))


def channel_prior(case: Case) -> None:
    figure, y = new_figure(9, 9), case.mesh.centres[:, 1]
    for column, (label, field) in zip(
        figure.subplots(3, 2, sharey="row").T, fields("channel", case).items(), strict=True
    ):
        image = column[0].pcolormesh(y, y, field.modes @ field.modes.T, vmin=0, vmax=0.01)
        column[1].plot(field.modes[:, :5], y)
        column[2].plot((case.values("nut") * samples(field, 5)).T / case.viscosity, y)
        for axes, title, x in zip(
            column, ("covariance", "first modes", "samples"), ("y", "mode", "nut / nu"), strict=True
        ):
            axes.set(title=f"{title}, {label}", xlabel=x, ylabel="y")
    figure.colorbar(image, ax=column[0])
    save(figure, ROOT / "channel_prior.png")


def hills_prior(case: Case) -> None:
    found = fields("hills", case)
    cell = np.argmin(np.linalg.norm(case.mesh.centres[:, :2] - [8.9, 1.25], axis=1))
    looks = {
        "covariance with (8.9, 1.25)": (lambda field: field.modes @ field.modes[cell], True),
        "mode 29": (lambda field: field.modes[:, 28], True),
        "a sample of nut / nu": (
            lambda field: case.values("nut") * samples(field, 1)[0] / case.viscosity,
            False,
        ),
    }
    panels = [
        Panel(f"{title}, {label}", look(field), signed, title)
        for title, (look, signed) in looks.items()
        for label, field in found.items()
    ]
    save(draw_maps(cuts(case.mesh, None), panels), ROOT / "hills_prior.png")


def interior_value(case: Case, truth: Case) -> None:
    line = np.column_stack([np.full(201, 8.5), np.linspace(0.9, 2.9, 201), np.full(201, 0.05)])
    at, y = Prober(case).scalar(line), line[:, 1]
    baseline, known = at @ case.values("nut"), (at @ truth.values("nut"))[160]
    (ROOT / "known.csv").write_text(f"x,y,nut\n8.5,2.5,{known:.17g}\n")
    field = build_prior(
        case, PriorSettings.model_construct(**PRIORS["hills"], known=ROOT / "known.csv").options()
    ).field
    mean, modes = field.at(line)
    figure = new_figure(10, 3.8)
    left, middle, right = figure.subplots(1, 3, sharey=True)
    left.plot(baseline, y, "--", color=BASELINE, label="baseline")
    left.plot(baseline * np.exp(mean), y, color=POSTERIOR, label="conditioned")
    middle.plot(modes[:, :5], y)
    right.plot(
        baseline[:, None]
        * np.exp(
            mean[:, None] + modes @ np.random.default_rng(0).standard_normal((modes.shape[1], 10))
        ),
        y,
        lw=0.8,
    )
    for axes, x, title in (
        (left, known, "median nut"),
        (middle, 0, "first modes"),
        (right, known, "samples of nut"),
    ):
        axes.plot(x, 2.5, "o", color=MEASURED)
        axes.set_title(f"{title} at x = 8.5")
    left.set_ylabel("y")
    left.legend(frameon=False)
    save(figure, ROOT / "interior_value.png")
    print(
        f"At (8.5, 2.5): nut {known:.4g}, median {baseline[160] * np.exp(mean[160]):.4g}, largest "
        f"mode {np.abs(modes[160]).max():.0e}"
    )


def inversions(name: str, studies: dict[str, dict]) -> None:
    source, errors = ROOT / name, {}
    for label, tables in studies.items():
        prior = PRIORS[name] | tables.get("prior", {})
        settings = {
            "prior": prior,
            "inversion": tables["inversion"],
            "validation": {"truth_case": str(source / "truth")},
        }
        probes = tables.get("probes", source / "probes.csv")
        summary = run(ROOT / f"{name}-{label}", source / "case", probes, **settings)
        errors[label] = summary["errors"]
        print(f"{label}: {summary['solves']} solves, misfit {summary['misfit']['posterior']:.2g}")
    first = next(iter(errors.values()))
    table(
        [name, "baseline", *errors],
        [
            [
                key,
                f"{first[key]['baseline']:.1%}",
                *(f"{each[key]['posterior']:.1%}" for each in errors.values()),
            ]
            for key in first
        ],
    )


def channel_inversions(labels: list[str]) -> None:
    figure = new_figure(9, 4)
    left, right = figure.subplots(1, 2, sharey=True)
    runs = {label: read_arrays(ROOT / f"channel-{label}/fields.npz") for label in labels}
    y = read_arrays(ROOT / f"channel-{labels[0]}/view.npz")["position"]
    curves = [
        (name, runs[labels[0]], name, {"color": colour, "ls": "--"})
        for name, colour in (("baseline", BASELINE), ("truth", TRUTH))
    ]
    for label, found, state, look in [
        *curves,
        *((label, found, "posterior", {}) for label, found in runs.items()),
    ]:
        left.plot(found[f"nut_{state}"], y, **look)
        right.plot(found[f"U_{state}"][:, 0], y, label=label, **look)
    left.set(xlabel="nut", ylabel="y")
    left.locator_params(nbins=5)
    right.set(xlabel="Ux", xlim=(0.5, 1.2))
    right.legend(frameon=False)
    save(figure, ROOT / "channel_inversion.png")


def hills_inversions(case: Case, truth: Case, labels: list[str]) -> None:
    posteriors = {
        label: Case(ROOT / f"hills-{label}/posterior", ROOT, case.foam) for label in labels
    }
    flows = {"baseline": case, "truth": truth} | posteriors
    figure, prober, y = new_figure(11, 7), Prober(case), np.linspace(0.001, 3.035, 200)
    for row, name in zip(
        figure.subplots(2, 5, sharey=True, sharex="row"), ("nut", "U"), strict=True
    ):
        for axes, x in zip(row, (0, 2.5, 4.5, 6.5, 8.5), strict=True):
            line = np.column_stack([np.full(200, x), y, np.full(200, 0.05)])
            line = line[prober.locator.cells(line) >= 0]
            for (label, flow), colour in zip(
                flows.items(), (BASELINE, TRUTH, "C2", POSTERIOR), strict=True
            ):
                values = flow.values(name).reshape(len(case.mesh.volumes), -1)[:, 0]
                axes.plot(
                    prober.scalar(line) @ values,
                    line[:, 1],
                    "-" if label in labels else "--",
                    color=colour,
                    label=label,
                )
            axes.set(title=f"x = {x}", xlabel="Ux" if name == "U" else name)
        row[0].set_ylabel("y")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    save(figure, ROOT / "hills_inversion.png")
    panels = [
        Panel(f"nut / nu, {label}", flow.values("nut") / case.viscosity, scale="nut")
        for label, flow in flows.items()
    ]
    save(draw_maps(cuts(case.mesh, None), panels), ROOT / "hills_nut.png")


def what_limits(truth: Case, inversion: dict) -> None:
    """The same method and truth, with twenty probes in place of the paper's one."""
    grid = [(x, y, 0.05) for x in (1.5, 3, 4.5, 6, 7.5) for y in (0.5, 1, 1.5, 2.5)]
    stations = Measurements.at(np.repeat(grid, 2, axis=0), ["Ux", "Uy"] * len(grid))
    measured = synthetic(Prober(truth), stations, 0.001, 1e-5, np.random.default_rng(0))
    write_measurements(ROOT / "twenty.csv", measured)
    inversions("hills", {"20-probes": {"inversion": inversion, "probes": ROOT / "twenty.csv"}})


def main(arguments: list[str] | None = None) -> None:
    start(ROOT, parser(__doc__).parse_args(arguments).resume)
    channel, hills = cases("channel"), cases("hills")
    channel_prior(channel[0])
    hills_prior(hills[0])
    interior_value(*hills)
    papers = {"method": "enkf", "members": 30}
    studies = {
        f"enkf-{label}": {"prior": more, "inversion": papers} for label, more in VARIANTS.items()
    }
    studies["enrml"] = {"inversion": {"members": 30}}
    inversions("channel", studies)
    channel_inversions(list(studies))
    linearised = {"method": "gauss-newton", "members": 400}
    size = {"members": 100, "max_iterations": 7}
    inversions(
        "hills",
        {
            "enkf": {"inversion": size | {"method": "enkf", "members": 40}},
            "enrml": {"inversion": size},
            "gauss-newton": {"inversion": linearised},
        },
    )
    hills_inversions(*hills, ["enkf", "enrml"])
    what_limits(hills[1], linearised)
    print(f"\nFigures are in {ROOT}.")


if __name__ == "__main__":
    main()
