"""The settings that are lists of Kubernetes names, and the shapes of those names."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import CoreSchema, core_schema

from qgars_agent.config.yaml_text import compose, plain

ALL_NAMESPACES = "*"

_DNS_LABEL = r"[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?"
_DNS_NAME = r"[a-z0-9](?:[a-z0-9.-]{0,251}[a-z0-9])?"
_WORD = r"[A-Za-z0-9](?:[A-Za-z0-9_.-]{0,61}[A-Za-z0-9])?"
_LABEL_KEY = rf"(?:{_DNS_NAME}/)?{_WORD}"
_SERVICE_KINDS = ("Deployment", "ReplicaSet", "ReplicationController", "StatefulSet", "DaemonSet")


@dataclass(frozen=True)
class _Shaped:
    """Text that fits a pattern. The chart's schema gets the pattern, and people get words."""

    pattern: str
    expected: str

    def _check(self, text: str) -> str:
        if not re.fullmatch(self.pattern, text):
            raise ValueError(f"{text[:80]!r} is not {self.expected}")
        return text

    def __get_pydantic_core_schema__(self, source: Any, build: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_after_validator_function(self._check, build(source))

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, build: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        return build(schema) | {"pattern": f"^(?:{self.pattern})$"}


def _not_a_service_kind(text: str) -> str:
    if text.partition(".")[0] in _SERVICE_KINDS:
        raise ValueError(f"{text} would make services batch; name the workloads in `rules`")
    return text


def _as_list(value: object) -> object:
    """Text is `a,b`, or a JSON or YAML list."""
    if isinstance(value, dict):
        raise ValueError("expected a list, such as [a, b]")
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith(("[", "- ")):
        return plain(compose(value))
    if not value.strip():
        raise ValueError("expected a list; an empty one is []")
    return [item.strip() for item in value.split(",") if item.strip()]


SectionName = Annotated[str, _Shaped(_WORD, "a name of up to 63 letters, digits, '-', '_' and '.'")]
Namespace = Annotated[str, _Shaped(_DNS_LABEL, "the exact name of a namespace")]
ObjectName = Annotated[str, _Shaped(_DNS_NAME, "the exact name of an object, such as checkout")]
NamespacedName = Annotated[str, _Shaped(f"{_DNS_LABEL}/{_DNS_NAME}", "NAMESPACE/NAME")]
LabelKey = Annotated[str, _Shaped(_LABEL_KEY, "a label key")]
LabelValue = Annotated[str, _Shaped(f"(?:{_WORD})?", "a label value")]

_OwnerKind = Annotated[
    str,
    _Shaped(
        rf"[A-Z][A-Za-z0-9]{{0,62}}(?:\.{_DNS_NAME})?", "Kind or Kind.group, such as Run.ci.io"
    ),
    AfterValidator(_not_a_service_kind),
]
_Label = Annotated[str, _Shaped(f"{_LABEL_KEY}(?:=(?:{_WORD})?)?", "a label's key, or key=value")]
_NamespaceOrAll = Annotated[
    str, _Shaped(rf"\*|{_DNS_LABEL}", "the exact name of a namespace, or *")
]

OwnerKinds = Annotated[tuple[_OwnerKind, ...], BeforeValidator(_as_list)]
Labels = Annotated[tuple[_Label, ...], BeforeValidator(_as_list)]
Namespaces = Annotated[tuple[_NamespaceOrAll, ...], BeforeValidator(_as_list)]
