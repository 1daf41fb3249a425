"""YAML files read so that every mistake can be reported with its key and its line."""

import codecs
import dataclasses
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError

from edge_ctrl.errors import UsageError, dotted, shorten
from rlpc_core.errors import suggest

Keys: TypeAlias = tuple[str | int, ...]
Problem: TypeAlias = tuple[Keys, str]
Model = TypeVar("Model", bound=BaseModel)

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})")
_FLOAT = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")


class Document:
    """A YAML mapping as plain data, by the rules of YAML 1.2: `1e-3` is a number, `no` is text."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problems: list[Problem] = []
        self._built: dict[int, Any] = {}
        try:
            loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
            self._root = yaml.compose(_read(path), loader)
            if not isinstance(self._root, yaml.MappingNode):
                raise UsageError(f"{path}:1: expected keys and values, as in 'key: value'")
            self.data: dict[str, Any] = self._build(self._root, ())
        except yaml.YAMLError as error:
            raise UsageError(_syntax_error(path, error)) from None
        except RecursionError:
            raise UsageError(f"{path}: nested too deeply; does an anchor hold itself?") from None

    def _build(self, node: yaml.Node, keys: Keys) -> Any:
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _scalar(node.value)
        if id(node) not in self._built:
            if isinstance(node, yaml.SequenceNode):
                built: Any = [self._build(item, (*keys, i)) for i, item in enumerate(node.value)]
            else:
                built = self._mapping(node, keys)
            self._built[id(node)] = built
        return self._built[id(node)]

    def _mapping(self, node: yaml.Node, keys: Keys) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = key_node.value
            if not isinstance(key, str):
                self.problems.append((keys, "a key must be plain text; put it in quotes"))
                continue
            value = self._build(value_node, (*keys, key))
            sources = value if isinstance(value, list) else [value]
            if (
                key == "<<"
                and not key_node.style
                and all(isinstance(source, dict) for source in sources)
            ):
                for source in sources:
                    merged = source | merged
            elif key in own:
                self.problems.append(((*keys, key), "is given twice; remove one"))
            else:
                own[key] = value
        return merged | own

    def locate(self, keys: Keys) -> tuple[int, int]:
        """How many of these keys the file has, and the line of the last of those."""
        node, line = self._root, 1
        for depth, key in enumerate(keys):
            if isinstance(node, yaml.MappingNode) and (pair := _entry(node, key)):
                node, line = pair[1], pair[0].start_mark.line + 1
            elif isinstance(node, yaml.SequenceNode) and key in range(len(node.value)):
                node = node.value[key]
                line = node.start_mark.line + 1
            else:
                return depth, line
        return len(keys), line

    def refuse(self, problems: Iterable[Problem] = ()) -> None:
        """Raise one error for these problems and the file's own, if there are any."""
        found = {(self.locate(k)[1], dotted(k), text) for k, text in (*self.problems, *problems)}
        if found:
            lines = [f"{self.path}:{line}: {key}: {text}" for line, key, text in sorted(found)]
            count = f"{len(lines)} mistake{'s' * (len(lines) > 1)}"
            raise UsageError("\n".join([f"{count} in {self.path}", *lines]))


def validate(model: type[Model], data: Any, keys: Keys, problems: list[Problem]) -> Model | None:
    """The data as a model, or else None, with the reasons added to `problems`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems.extend(((*keys, *where), text) for where, text in explain(error, model))
        return None


def explain(error: ValidationError, model: Any) -> Iterator[Problem]:
    """Pydantic's findings in plain words."""
    for item in error.errors():
        keys, kind, found = item["loc"], item["type"], item["input"]
        if kind in ("extra_forbidden", "unexpected_keyword_argument"):
            yield keys, f"unknown key; {suggest(keys[-1], _known_keys(model, keys[:-1]))}"
        elif kind == "missing":
            yield keys, "is required; add it"
        elif kind == "value_error":
            yield keys, item["msg"].removeprefix("Value error, ")
        elif kind in ("model_type", "dict_type"):
            yield keys, f"must hold keys and values, not {shorten(found)}"
        else:
            text = item["msg"].replace("Input should", "must").replace("valid tuple", "list")
            yield keys, f"{text.split(', unable')[0]}, not {shorten(found)}"


def _known_keys(annotation: Any, keys: Keys) -> list[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        if not keys:
            return list(fields)
        field = fields.get(str(keys[0]))
        return _known_keys(field.annotation, keys[1:]) if field else []
    if isinstance(annotation, type) and dataclasses.is_dataclass(annotation):
        return [field.name for field in dataclasses.fields(annotation)]
    origin = getattr(annotation, "__origin__", None)
    rest = keys[1:] if origin in (dict, list, tuple, Mapping) else keys
    return [key for inner in get_args(annotation) for key in _known_keys(inner, rest)]


def _entry(node: yaml.Node, key: str | int) -> tuple[yaml.Node, yaml.Node] | None:
    for key_node, value in reversed(node.value):
        if key_node.value == key:
            return key_node, value
    for key_node, value in node.value:
        if key_node.value == "<<" and isinstance(value, yaml.MappingNode):
            return _entry(value, key)
    return None


def _scalar(text: str) -> Any:
    if (word := text.lower()) in _WORDS:
        return _WORDS[word]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else text


def _read(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}; check the path") from None
    text = decode(raw).replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    # Text pasted from a web page or a mail is often indented with no-break spaces.
    return re.sub(r"(?m)^[ \xa0]+|(?<=:)\xa0", lambda found: " " * len(found[0]), text)


def decode(raw: bytes) -> str:
    """A small text file as editors save it: UTF-8, UTF-16, UTF-32, or else Windows-1252."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _syntax_error(path: Path, error: yaml.YAMLError) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return f"{path}: not a YAML text file ({str(error).splitlines()[0]})"
    opened = error.context_mark
    context = f" ({error.context} from line {opened.line + 1})" if opened else ""
    return (
        f"{path}:{error.problem_mark.line + 1}: not valid YAML: {error.problem}{context}; "
        "indent with spaces, never tabs, close every bracket, and quote text that holds : or #"
    )
