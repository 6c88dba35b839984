"""Users' text in the tables of a run folder, which are often opened in a spreadsheet."""


def starts_like_a_formula(text: str) -> bool:
    return text.lstrip().startswith(tuple("=+-@"))


def file_as_text(name: str) -> str:
    """A file's name, so that it is not run and still names the file."""
    return "./" + name if starts_like_a_formula(name) else name


def label_as_text(label: str) -> str:
    """A label, with the apostrophe that marks text if it would otherwise be run."""
    return "'" + label if starts_like_a_formula(label) else label
