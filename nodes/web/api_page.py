"""The OpenAPI document as a page to read. FastAPI's own pages load their scripts from a CDN."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fastapi import APIRouter, Request, Response

from nodes.web.pages import page

router = APIRouter(include_in_schema=False)

Schema = Mapping[str, Any]


@dataclass(frozen=True)
class Type:
    """Such as "list of Answer", where `name` is that of a type which the page describes too."""

    words: str
    name: str = ""


@dataclass(frozen=True)
class Field:
    """An option of a route, or a field of a body."""

    name: str
    type: Type
    required: bool
    description: str


@dataclass(frozen=True)
class Route:
    id: str
    method: str
    path: str
    description: str
    needs_token: bool
    options: list[Field]
    body: list[Field]
    answers: list[tuple[str, str, Type | None]]
    """Each status, its meaning, and the type of its JSON."""


@router.get("/api")
async def api_page(request: Request) -> Response:
    document = request.app.openapi()
    sections: dict[str, list[Route]] = {}
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            sections.setdefault(operation["tags"][0], []).append(_route(method, path, operation))
    types = {
        name: (schema.get("description", ""), _fields(schema))
        for name, schema in document["components"]["schemas"].items()
    }
    return page(request, "api.html", about=document["info"], sections=sections, types=types)


def _route(method: str, path: str, operation: Schema) -> Route:
    options = [
        _field(each["name"], each["schema"] | each, each["required"])
        for each in operation.get("parameters", ())
        if each["in"] == "query"
    ]
    return Route(
        id=operation["operationId"],
        method=method.upper(),
        path=path,
        description=operation.get("description", ""),
        needs_token="security" in operation,
        options=options,
        body=_fields(_json_of(operation.get("requestBody", {}))),
        answers=[
            (status, answer["description"], _type(schema) if (schema := _json_of(answer)) else None)
            for status, answer in operation["responses"].items()
        ],
    )


def _json_of(message: Schema) -> Schema:
    schema: Schema = message.get("content", {}).get("application/json", {}).get("schema", {})
    return schema


def _fields(schema: Schema) -> list[Field]:
    required = schema.get("required", ())
    return [_field(n, each, n in required) for n, each in schema.get("properties", {}).items()]


def _field(name: str, schema: Schema, required: bool) -> Field:
    return Field(name, _type(schema), required, schema.get("description", ""))


def _type(schema: Schema) -> Type:
    if "$ref" in schema:
        return Type("", schema["$ref"].rpartition("/")[2])
    if "enum" in schema:
        return Type(" or ".join(map(json.dumps, schema["enum"])))
    if "anyOf" in schema:
        # A name must come last, for it is shown after the words.
        choices = sorted(map(_type, schema["anyOf"]), key=lambda each: bool(each.name))
        return Type(" or ".join(each.words for each in choices), choices[-1].name)
    for part, words in ("items", "list of "), ("additionalProperties", "map to "):
        if isinstance(schema.get(part), Mapping):
            inner = _type(schema[part])
            return Type(words + inner.words, inner.name)
    return Type(schema.get("type", "anything"))
