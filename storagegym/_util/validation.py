"""Pydantic's complaints, in the words of our own errors."""

import difflib
from collections.abc import Iterable

from pydantic import ValidationError

from storagegym.errors import InputError, UnknownKeywordError


def explained(error: ValidationError, noun: str, known: Iterable[str], owner: str = "") -> InputError:
    """Turn a failed validation into an error that names each wrong keyword and its remedy.

    `noun` says what a keyword is, such as "parameter", and `owner` whose it is, such as " of ppo".
    """
    known, sentences, kind = list(known), [], InputError
    for problem in error.errors()[:5]:
        name = str(problem["loc"][0]) if problem["loc"] else ""
        if not name:
            sentences.append(str(problem["ctx"]["error"]))
        elif problem["type"] == "extra_forbidden":
            close, kind = difflib.get_close_matches(name, known), UnknownKeywordError
            remedy = f"Did you mean {' or '.join(close)}?" if close else f"Use one of: {', '.join(known)}."
            sentences.append(
                f"There is no {noun} {name!r}{owner} (unexpected keyword argument {name!r}). {remedy}"
            )
        else:
            reason = problem["msg"].removeprefix("Value error, ").replace("Input", "it", 1)
            sentences.append(f"{name}{owner} cannot be {problem['input']!r:.80}: {reason}.")
    return kind(" ".join(dict.fromkeys(sentences)))
