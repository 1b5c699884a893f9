"""All the questions that a file leaves open, in one error."""

import ast
import re
from collections.abc import Callable
from typing import TypeVar

from storagegym.data.options import Options
from storagegym.errors import InputError

Result = TypeVar("Result")

MOST_QUESTIONS = 5
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_VALUE = rf"{_QUOTED}|\[{_QUOTED}(?:, {_QUOTED})*\]|\{{{_QUOTED}: {_QUOTED}\}}|True|False|\d+"
# What `Options.hint` writes: whose option it is, its name and its value.
HINT = rf'(data|price)_options=\{{"(\w+)": ({_VALUE})\}}'


def ask_at_once(read: Callable[[Options], Result], options: Options) -> Result:
    """After an error that suggests an option, read on with that answer, only to find the later questions."""
    try:
        return read(options)
    except InputError as error:
        first = error
    questions = [str(first)]
    while len(questions) < MOST_QUESTIONS and (answered := _with_answer(options, questions[-1])):
        try:
            read(options := answered)
            break
        except InputError as error:
            if not _with_answer(options, str(error)):
                break
            questions.append(str(error))
    if len(questions) == 1:
        raise first
    numbered = (f"{number}. {question}" for number, question in enumerate(questions, 1))
    raise InputError("\n".join([f"There are {len(questions)} open questions.", *numbered]))


def _with_answer(options: Options, question: str) -> Options | None:
    """With the first option that the question suggests, if that is new and valid."""
    hint = re.search(HINT, question)
    if hint is None or hint[2] in options.model_fields_set:
        return None
    try:
        answer = options.parse({hint[2]: ast.literal_eval(hint[3])})
    except InputError:
        return None
    return options.model_copy(update={hint[2]: getattr(answer, hint[2])})
