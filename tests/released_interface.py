"""Print, as JSON, all that a program may rely on in whichever dafoam_bc is on the path."""

import inspect
import json
import sys
from pathlib import Path

import numpy as np
import typer.main

import dafoam_bc
from dafoam_bc import Study, inversion, prior
from dafoam_bc.cli.app import app


def arguments(function):
    """Those that may be given by position, then each one's default."""
    given = inspect.signature(function).parameters.values()
    found = {p.name: "required" if p.default is p.empty else repr(p.default) for p in given}
    by_position = [p.name for p in given if p.kind is p.POSITIONAL_OR_KEYWORD]
    return found | {str(place): name for place, name in enumerate(by_position)}


def public(value):
    if not inspect.isclass(value):
        return arguments(value)
    members = {
        name: arguments(member) if inspect.isroutine(member) and callable(member) else {}
        for name, member in inspect.getmembers(value)
        if not name.startswith("_") and not hasattr(Exception, name)
    }
    bases = {base.__name__: {} for base in value.__mro__}
    return {"members": members, "bases": bases, "arguments": arguments(value.__init__)}


model = np.random.default_rng(0).normal(size=(4, 9))
bare = {"case": "c", "output": "o", "observations": {"file": "f", "files": [{"file": "g"}]}}
json.dump(
    {
        "source": str(Path(dafoam_bc.__file__).parents[1]),
        "names": {
            f"{module.__name__}.{name}": public(getattr(module, name))
            for module in (dafoam_bc, prior, inversion)
            for name in module.__all__
        },
        "commands": {
            name: {" ".join(each.opts): str(each.default) for each in command.params}
            for name, command in typer.main.get_command(app).commands.items()
        },
        "keys": Study.from_dict(bare, "/")._settings.model_dump(mode="json"),
        "inversions": {
            method: inversion.invert(
                lambda w: np.tanh(model @ w / 3) if w[0] < 1.2 else [np.nan] * 4,
                0.7 ** np.arange(9),
                [0.3, -0.5, 0.1, 0.6],
                0.02,
                method=method,
                members=12,
            ).coefficients.tolist()
            for method in ("enrml", "esmda", "enkf")
        },
    },
    sys.stdout,
)
