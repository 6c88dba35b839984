"""The README that goes with `posterior/`, which is often passed on without its run folder."""

README = """\
# The corrected flow

This OpenFOAM case was written by dafoam-bc. It is the original case, with its eddy viscosity and
any other unknowns corrected to agree with measurements. Open `case.foam` in ParaView.

| Field | Meaning |
|---|---|
| `U`, `p`, `phi` | A solution of the steady equations with those corrections. |
| `nut`, `stress` | The corrected eddy viscosity, and any stress that was added to it. |
| `k` | The original's, corrected if the study has `[turbulence]` or `[inflow]`. If the original model has no k, it is estimated from `nut` and the strain rate. |
| `omega` | k / nut in every cell. It comes from no transport equation and no wall function. |
| `UMean`, `UStd` | The best estimate of the real velocity, and its standard deviation. With `[discrepancy]` they include what no steady flow on this mesh can match, so `UMean` is no solution and does not conserve mass. |
| `nutMean`, `nutStd` and so on | Likewise for the unknowns. |

## You may

- Take forces, flow rates, streamlines and pictures from it. The run's report has their error bars,
  and its numbers include any discrepancy, so they may differ a little.
- Carry heat, a tracer or particles through it, with `phi`, `nut`, `k` and `omega`. Those fields are
  only as good as the measurements could make them: look at `nutStd`.
- Run `simpleFoam` on it. The flow stays where it is.

## You may not

- Change the inflow, the geometry or the fluid, and solve again. The turbulence is frozen, and would
  not follow. Use `dafoam-bc init --from` to carry the correction to another case.
- Turn `turbulence` on. kOmega only stands in for the original model, and would undo the correction.
- Take `k` or `omega` for measured values, unless the study fitted turbulence. On walls they only
  repeat the cell beside them, so use `nut` there, and no function object that needs a wall function.
"""  # noqa: E501
