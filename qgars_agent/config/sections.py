"""What rules and pools have in common: each is a named section in a list."""

from collections.abc import Callable
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from qgars_agent.config.lists import SectionName
from qgars_agent.config.yaml_text import compose, plain


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _has_known_filled_keys(cls, section: object) -> object:
        keys = ", ".join(cls.model_fields)
        if not isinstance(section, dict):
            raise ValueError(f"expected a section with keys among {keys}")
        for key, value in section.items():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {str(key)[:80]!r}; the keys are {keys}")
            # Skipping a condition that was left blank would widen the match.
            if value is None or value == {}:
                raise ValueError(f"{key} is empty")
        return section


class NamedSection(Section):
    name: SectionName


_Named = TypeVar("_Named", bound=NamedSection)


def list_reader(
    model: type[_Named], noun: str, example: str
) -> Callable[[object], tuple[_Named, ...]]:
    """Reads a list, or YAML text that holds one. Its errors name the section."""

    def read(value: object) -> tuple[_Named, ...]:
        entries = plain(compose(value)) if isinstance(value, str) else value
        if not isinstance(entries, list | tuple):
            raise ValueError(f"expected a list, such as [{example}]")
        sections: dict[str, _Named] = {}
        for number, entry in enumerate(entries, start=1):
            try:
                section = entry if isinstance(entry, model) else model.model_validate(entry)
            except ValidationError as error:
                raise ValueError(f"{noun} {_title(entry, number)}: {first_fault(error)}") from None
            if section.name in sections:
                raise ValueError(f"two {noun}s are named {section.name!r}")
            sections[section.name] = section
        return tuple(sections.values())

    return read


def first_fault(error: ValidationError) -> str:
    detail = error.errors()[0]
    place = "".join(f"{key}: " for key in detail["loc"][:2] if isinstance(key, str))
    return place + detail["msg"].removeprefix("Value error, ")


def _title(entry: object, number: int) -> str:
    name = entry.get("name") if isinstance(entry, dict) else None
    return repr(name[:80]) if name and isinstance(name, str) else f"number {number}"
