"""Whether `blockMesh` is all that a case needs before its solver, by its Allrun and `system/`.

Nothing of the user's is ever run: their scripts are only read.
"""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from dafoam_bc.errors import InputError

BLOCK_MESH = ("blockMesh",)
"""The command that makes such a case's mesh."""
_SCRIPTS = ("Allrun", "Allrun.sh", "Allrun.pre", "Allrun-pre", "Allmesh", "Allrun-parallel")
_LARGEST_SCRIPT = 2**20
_DEEPEST_CALL = 8
_DICTIONARY = re.compile(
    r"(snappy\w*Mesh|foamy\w+Mesh|topoSet|create[A-Z]\w+|extrude\w*Mesh|collapse|selectCells"
    r"|(?:refine|mirror|modify|stitch|subset|PDR)Mesh|mergeMeshes|changeDictionary"
    r"|set(?:Expr)?(?:Boundary)?Fields|mesh)Dict(?![a-z]).*"
)
"""Those of the programs that change a mesh, its zones or the fields that the solver reads."""
_SOLVER = re.compile(r"(?!potential|para)[a-z]\w*Foam|SRF\w+|foamRun|SOLVER")
_NAMES_THE_SOLVER = re.compile(
    r"\$\(\s*getApplication\s*\)|`\s*getApplication\s*`|\$\{?(application|solver)\b\}?", re.I
)
_HARMLESS = set(
    "cd . source set unset export echo printf exit return true : [ [[ test rm mkdir touch ls cat "
    "date sleep module ulimit trap tee grep tail fi done esac for case ) } notTest isTest "
    "isParallel canCompile restore0Dir cleanCase cleanCase0 foamCleanTutorials foamCleanCase "
    "foamListTimes checkMesh renumberMesh decomposePar reconstructPar potentialFoam "
    "applyBoundaryLayer paraFoam".split()
)
"""None of these changes the flow that the solver converges to."""
_BEFORE_A_COMMAND = set(
    "if then else elif while do ! ( { time exec nice nohup sh bash runApplication runParallel "
    "foamJob foamExec mpirun mpiexec srun".split()
)
_OPTIONS_WITH_A_VALUE = ("-s", "-suffix", "-n", "-np", "-decomposeParDict")
_SEPARATORS = (";", ";;", "&&", "||", "|", "&")
_INITIAL_FIELDS = re.compile(r"(\./)?0([._-]\w+)?(/.*)?")


def require_block_mesh_alone(case: Path) -> None:
    """Raise an InputError that names each other step that an unmeshed case needs."""
    needs = [f"{script} runs `{step}`" for script, step in further_steps(case)]
    dictionaries = sorted(path.name for path in (case / "system").iterdir())
    needs += [f"it has system/{name}" for name in dictionaries if _DICTIONARY.fullmatch(name)]
    if not {"blockMeshDict", "blockMeshDict.gz"} & set(dictionaries):
        needs.append("it has no system/blockMeshDict")
    if needs:
        raise InputError(
            f"{case} has no constant/polyMesh, and blockMesh alone would not make the case: "
            f"{'; '.join(needs)}. Make the mesh first, with every step that comes before the "
            "solver."
        )


def further_steps(case: Path) -> list[tuple[str, str]]:
    """The commands before the solver that may change the case, each with its script's name."""
    steps = []
    for name in _SCRIPTS:
        for script, words in _commands(case, case / name):
            if _SOLVER.fullmatch(words[0]) and not words[0].endswith("ToFoam"):
                break
            if not _is_harmless(words):
                steps.append((script, shlex.join(words)))
    return list(dict.fromkeys(steps))


def _is_harmless(words: list[str]) -> bool:
    program, *arguments = words
    if program == "blockMesh":
        return not {"-dict", "-region", "-case"} & set(arguments)
    if program in ("cp", "mv"):
        paths = [each for each in arguments if not each.startswith("-")]
        return all(_INITIAL_FIELDS.fullmatch(each) for each in paths)
    return program in _HARMLESS or Path(program).name.startswith("Allclean")


def _commands(case: Path, script: Path, depth: int = 0) -> Iterator[tuple[str, list[str]]]:
    """Each command of a shell script and of those that it calls, with its script's name."""
    if not _is_shell_script(script):
        return
    text = script.read_text("utf-8-sig", errors="replace").replace("\\\n", " ")
    for line in _NAMES_THE_SOLVER.sub("SOLVER", text).splitlines():
        for words in filter(None, map(_without_wrappers, _split(line))):
            called = case / (words[-1] if words[0] in (".", "source") else words[0])
            is_followed = depth < _DEEPEST_CALL and not called.name.startswith("Allclean")
            if is_followed and called.parent == case and _is_shell_script(called):
                yield from _commands(case, called, depth + 1)
            else:
                yield script.name, words


def _is_shell_script(path: Path) -> bool:
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST_SCRIPT:
            return False
        first_line = path.read_bytes().partition(b"\n")[0]
    except (OSError, ValueError):
        return False
    return path.name in _SCRIPTS or bool(re.match(rb"#!.*sh\b", first_line))


def _split(line: str) -> list[list[str]]:
    """The words of each command on a line, without comments and redirections."""
    line = re.sub(r"(^|\s)#.*", "", line)
    line = re.sub(r"\d?&?>>?(&\d|\s*[^\s;&|]+)", " ", line)
    reader = shlex.shlex(line, posix=True, punctuation_chars=";&|")
    reader.whitespace_split = True
    reader.commenters = ""
    try:
        words = list(reader)
    except ValueError:  # a quote that goes on in the next line
        words = line.split()
    commands: list[list[str]] = [[]]
    for word in words:
        if word in _SEPARATORS:
            commands.append([])
        else:
            commands[-1].append(word)
    return commands


def _without_wrappers(words: list[str]) -> list[str]:
    """Drop what stands before a program's name, such as `runApplication -s two` or `N=2`."""
    while words:
        if re.match(r"\w+=.*(\$\(|`)", words[0]):  # it only asks for a value
            return []
        if words[0] in _OPTIONS_WITH_A_VALUE:
            words = words[2:]
        elif words[0] in _BEFORE_A_COMMAND or re.match(r"-|\w+=", words[0]):
            words = words[1:]
        else:
            break
    return words
