"""The options of a request, read from its model's JSON schema."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

Schema = dict[str, Any]


@dataclass(frozen=True)
class Option:
    """One field. `forms` are the schemas that its value may have, without null and with no reference."""

    path: tuple[str, ...]
    schema: Schema
    forms: list[Schema]
    required: bool
    definitions: Schema = field(repr=False)

    @property
    def name(self) -> str:
        return self.path[-1]

    @property
    def description(self) -> str:
        described = (each["description"] for each in (self.schema, *self.forms) if "description" in each)
        return " ".join(next(described, "").split())

    @property
    def words(self) -> list[str]:
        """The fixed texts that it takes, such as "auto"."""
        fixed = (word for form in self.forms for word in form.get("enum", [form.get("const")]))
        return [word for word in fixed if isinstance(word, str)]

    @property
    def kinds(self) -> set[str]:
        """The JSON types that it takes beside its words, and "span" for a range of indices."""
        free = (form for form in self.forms if form["type"] != "string" or not {"enum", "const"} & set(form))
        return {"span" if form.get("title") == "Span" else form["type"] for form in free}

    @property
    def types(self) -> dict[str, Schema]:
        """Of a method or a model: the schema of each `type`."""
        tagged = self.forms if "discriminator" in self.schema else []
        return {form["properties"]["type"]["const"]: form for form in tagged}

    def parts(self, form: Schema | None = None) -> list["Option"]:
        """The fields inside one of its forms, by default inside the first that has any."""
        holders = (each for each in self.forms if "properties" in each and each["title"] != "Span")
        return list(_fields(form or next(holders, {}), self.path, self.definitions))

    def item(self) -> "Option | None":
        """What its lists hold."""
        lists = (form for form in self.forms if form["type"] == "array")
        if not (form := next(lists, None)):
            return None
        schema = form.get("items") or form["prefixItems"][0]
        return Option(self.path, schema, list(_forms(schema, self.definitions)), True, self.definitions)


def options_of(schema: Schema) -> list[Option]:
    """The top-level fields of a model's schema."""
    return list(_fields(schema, (), schema.get("$defs", {})))


def _fields(holder: Schema, path: tuple[str, ...], definitions: Schema) -> Iterator[Option]:
    """Pydantic lists inherited fields first. A reader wants the required one first, and what follows it."""
    properties, required = holder.get("properties", {}), holder.get("required", ())
    names = list(properties)
    first = names.index(required[0]) if required else 0
    for name in names[first:] + names[:first]:
        forms = list(_forms(properties[name], definitions))
        yield Option((*path, name), properties[name], forms, name in required, definitions)


def _forms(schema: Schema, definitions: Schema) -> Iterator[Schema]:
    if "$ref" in schema:
        yield from _forms(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    elif members := schema.get("anyOf") or schema.get("oneOf"):
        for member in members:
            yield from _forms(member, definitions)
    elif schema["type"] != "null":
        yield schema
