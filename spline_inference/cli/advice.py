"""The flags that stand for the Python options which a summary's notes advise."""

import re

# An option with a word or a list of words, such as noise=["unequal", "heavy"].
_OPTION = re.compile(r'\b(noise|family|cov_type|scale|interactions)=("\w+"|\[(?:"\w+"(?:, )?)+\])')


def as_flags(notes: list[str]) -> str:
    """Return a sentence that translates the options in some notes, or nothing if they have none."""
    flags = {}
    # A note that starts with an option describes the call, and advises nothing by that.
    for match in _OPTION.finditer(" ".join(note.partition(" ")[2] for note in notes)):
        name, words = match[1].replace("_", "-"), re.findall(r"\w+", match[2])
        flags[match[0]] = f"--{name}" if name == "interactions" else f"--{name} {','.join(words)}"
    translations = "; ".join(f"{option} is {flag}" for option, flag in flags.items())
    return f"on the command line, {translations}." if flags else ""
