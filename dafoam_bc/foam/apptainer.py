"""Making folders visible in an Apptainer container, which by itself sees little but home."""

from collections.abc import Iterable
from pathlib import Path


def mount_options(paths: Iterable[Path]) -> list[str]:
    """Options that show each of the absolute `paths` at its own place."""
    every = sorted(set(paths) - {Path("/")})
    options = []
    for path in (each for each in every if not any(other in each.parents for other in every)):
        if set(str(path)) & set(',:"\\'):  # which would split --bind; --mount is read as CSV
            text = str(path).replace('"', '""')
            options.append(f'--mount=type=bind,"source={text}","destination={text}"')
        else:
            options.append(f"--bind={path}")
    return options


def with_mounts(prefix: tuple[str, ...], case: Path) -> tuple[str, ...]:
    """If `prefix` enters such a container, let it see the `case` and all that this links to."""
    if len(prefix) < 2 or Path(prefix[0]).name not in ("apptainer", "singularity"):
        return prefix
    if not (verbs := [n for n, word in enumerate(prefix) if word in ("exec", "run")]):
        return prefix
    links = (path for pattern in ("*", "*/*", "*/*/*") for path in case.glob(pattern))
    places = [case.resolve(), *(path.resolve().parent for path in links if path.is_symlink())]
    return (*prefix[: verbs[0] + 1], *mount_options(places), *prefix[verbs[0] + 1 :])
