"""The one reader of YAML files, with messages that name the key and the line.

YAML guesses types from spelling, so that ``no`` is false, ``010`` is eight and ``1e-6`` is text.
Here every scalar stays text until the model says what it should be.
"""

import difflib
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from service.errors import InputError
from service.formats.text import read_text
from service.formats.units import kind_of, parse_quantity

MAX_CHARACTERS = 2_000_000
MAX_DEPTH = 20
MAX_VALUES = 200_000  # counted after aliases are expanded

Model = TypeVar("Model", bound=BaseModel)
_Key = tuple[str | int, ...]
_NOT_A_NUMBER = {"float_parsing", "int_parsing"}
_NULLS = {"~", "null", "Null", "NULL"}
# Text copied from a page brings no-break spaces, which YAML takes for letters.
_PASTED_SPACES = re.compile(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+|(?<![ \xa0])[ \xa0]++(?=#|$)")
_WITH_UNIT = re.compile(r"[-+.\d][-+.\deE]*+ ?(%|[^\W\d]++)( ?[.\d]++ ?[^\W\d]++)*")
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def _dotted(key: Sequence[str | int]) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")


class _Document:
    """A YAML file as plain dicts, lists and text, and the line of every key."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self.lines: dict[_Key, int] = {}
        self._values = 0
        try:
            self._refuse_deep_nesting(text)
            root = yaml.compose(text, _LOADER)
        except yaml.YAMLError as error:
            raise self._syntax_error(error, text) from error
        self.data: Any = {} if root is None else self._convert(root, ())

    def error(self, key: _Key, message: str) -> InputError:
        """An error at ``key``, or at the nearest block around it that the file has."""
        known = next((key[:n] for n in range(len(key), 0, -1) if key[:n] in self.lines), None)
        where = f"{self.path}, line {self.lines[known]}" if known else str(self.path)
        return InputError(f"{where}: {_dotted(key)}: {message}" if key else f"{where}: {message}")

    def fold_case(self, key: _Key) -> bool:
        """Put the text at ``key`` in lower case, and return whether that changed it."""
        with suppress(LookupError, TypeError, AttributeError):
            block = reduce(getitem, key[:-1], self.data)
            before, block[key[-1]] = block[key[-1]], block[key[-1]].lower()
            return bool(before != block[key[-1]])
        return False

    def apply_unit(self, key: _Key) -> bool:
        """Turn the quantity at ``key``, such as ``1h``, into SI, and return whether it was one."""
        kind = kind_of(next((part for part in reversed(key) if isinstance(part, str)), ""))
        try:
            block = reduce(getitem, key[:-1], self.data)
            text = block[key[-1]]
        except (LookupError, TypeError):
            return False
        if not (kind and isinstance(text, str) and _WITH_UNIT.fullmatch(text)):
            return False
        if kind == "fraction" and not text.endswith("%"):
            return False
        try:
            value = parse_quantity(text, kind)
        except InputError as error:
            raise self.error(key, str(error)) from None
        block[key[-1]] = int(value) if value.is_integer() else value
        return True

    def _refuse_deep_nesting(self, text: str) -> None:
        depth = 0
        for event in yaml.parse(text, _LOADER):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise self.error((), f"nested more than {MAX_DEPTH} levels deep")

    def _syntax_error(self, error: yaml.YAMLError, text: str) -> InputError:
        if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
            return self.error((), f"not valid YAML: {' '.join(str(error).split())}")
        number = error.problem_mark.line
        line = "".join(text.split("\n")[number : number + 1])
        cause = "indent with spaces, not tabs" if line.lstrip(" ")[:1] == "\t" else error.problem
        return InputError(f"{self.path}, line {number + 1}: not valid YAML: {cause}")

    def _convert(self, node: yaml.Node, key: _Key) -> Any:
        self._values += 1
        if self._values > MAX_VALUES or len(key) > MAX_DEPTH:
            raise self.error((), f"expands past {MAX_VALUES} values or {MAX_DEPTH} levels")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            for index, item in enumerate(node.value):
                self.lines[*key, index] = item.start_mark.line + 1
            return [self._convert(item, (*key, index)) for index, item in enumerate(node.value)]
        quoted = bool(getattr(node, "style", None))
        return None if node.value in _NULLS and not quoted else node.value

    def _mapping(self, node: yaml.MappingNode, key: _Key) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, value_node in node.value:
            name = name_node.value.lower() if isinstance(name_node, yaml.ScalarNode) else "?"
            first_line = self.lines.get((*key, name))
            self.lines[*key, name] = name_node.start_mark.line + 1
            if first_line is not None:
                raise self.error((*key, name), f"repeated; it is also on line {first_line}")
            value = self._convert(value_node, (*key, name))
            if name == "<<" and isinstance(value, dict):
                merged = value
            elif value != "" or value_node.style:  # a key with nothing after it keeps its default
                own[name] = value
        return merged | own


def _known_keys(annotation: Any, key: Sequence[str | int]) -> list[str]:
    """The keys that the block at ``key`` accepts."""
    fields = getattr(annotation, "model_fields", None)
    types = {name: field.annotation for name, field in fields.items()} if fields else None
    if types is None and hasattr(annotation, "__dataclass_fields__"):
        types = annotation.__annotations__
    if types is None:
        return [name for inner in get_args(annotation) for name in _known_keys(inner, key)]
    names = [part for part in key if isinstance(part, str)]
    return _known_keys(types.get(names[0]), names[1:]) if names else list(types)


def _is_unknown_key(problem: ErrorDetails) -> bool:
    return problem["type"] in {"extra_forbidden", "unexpected_keyword_argument"}


def _explain(problem: ErrorDetails, model: type[BaseModel]) -> tuple[_Key, str]:
    key = problem["loc"]
    if _is_unknown_key(problem):
        known = _known_keys(model, key[:-1])
        close = difflib.get_close_matches(str(key[-1]), known, n=1)
        hint = f"did you mean {close[0]}?" if close else f"this block takes {', '.join(known)}"
        return key, f"unknown key; {hint}"
    if problem["type"] == "missing":
        return key, "this key is required"
    if cause := problem.get("ctx", {}).get("error"):
        blamed = [part for part in getattr(cause, "key", "").split(".") if part]
        return (*key, *(int(part) if part.isdigit() else part for part in blamed)), str(cause)
    message = problem["msg"].removeprefix("Input ").split(", unable to")[0]
    if problem["type"] in {"model_type", "dataclass_type", "dict_type"}:
        message = "should be a block of `key: value` lines"
    given = problem["input"]
    return key, f"{message}, not {given[:60]!r}" if isinstance(given, str) else message


def parse_yaml(text: str, path: Path, model: type[Model]) -> Model:
    """Validate ``text`` as if it were the file at ``path``."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path}: longer than the limit of {MAX_CHARACTERS} characters")
    document = _Document(path, _PASTED_SPACES.sub(lambda found: " " * len(found[0]), text))
    while True:
        try:
            return model.model_validate(document.data, context={"folder": path.absolute().parent})
        except ValidationError as error:
            problems = error.errors()
        choices = [problem["loc"] for problem in problems if problem["type"] == "literal_error"]
        numbers = [problem["loc"] for problem in problems if problem["type"] in _NOT_A_NUMBER]
        if not sum(map(document.fold_case, choices)) + sum(map(document.apply_unit, numbers)):
            # A misspelt key also shows up as a missing one, and is the better thing to report.
            raise document.error(*_explain(max(problems, key=_is_unknown_key), model))


def load_yaml(path: Path, model: type[Model]) -> Model:
    """Read and validate a file. Relative paths in it start from its folder."""
    return parse_yaml(read_text(path), path, model)
