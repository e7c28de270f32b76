"""The syntax tree. Every node knows its place."""

from __future__ import annotations

from typing import NamedTuple

from dnrlang.diagnostics import Source, Span


class Number(NamedTuple):
    span: Span
    digits: str
    unit: str


class Range(NamedTuple):
    span: Span
    low: Number
    high: Number


class String(NamedTuple):
    span: Span
    value: str


class Name(NamedTuple):
    span: Span
    value: str


class List(NamedTuple):
    span: Span
    items: tuple[Value, ...]


class Call(NamedTuple):
    span: Span
    function: Name
    arguments: tuple[Value | Assignment, ...]


class Assignment(NamedTuple):
    span: Span
    key: Name
    value: Value


class Check(NamedTuple):
    span: Span
    key: Name
    operator: str
    value: Value


class Block(NamedTuple):
    span: Span
    key: Name
    body: tuple[Statement, ...]


class Version(NamedTuple):
    span: Span
    number: Number


class Use(NamedTuple):
    span: Span
    path: String


class Document(NamedTuple):
    source: Source
    body: tuple[Statement, ...]
    comments: tuple[Span, ...]


Value = Number | Range | String | Name | List | Call
Statement = Version | Use | Assignment | Check | Block
Node = Value | Statement


def quote(text: str) -> str:
    """Write text as a string of the language."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
