"""A Modbus tag: where it is, and how its number lies in 16-bit registers."""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from mpctrack.bridge.tags import Tag
from mpctrack.faults import Fault, shown, suggestion

_FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f"}
_BITS = ("coil", "discrete")
_LEADING_DIGITS = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
# Each word's part in a tag, its meaning, and the other ways to say it.
_VOCABULARY = (
    ("table", "holding", "hr"),
    ("table", "input", "ir"),
    ("table", "coil", "co coils"),
    ("table", "discrete", "di"),
    ("type", "int16", "i16 s16 int"),
    ("type", "uint16", "u16 uint word"),
    ("type", "int32", "i32 s32 dint"),
    ("type", "uint32", "u32 udint dword"),
    ("type", "float32", "f32 float real"),
    ("type", "bool", "bit"),
    ("word order", "high-first", "abcd"),
    ("word order", "low-first", "cdab swapped"),
)
_WORDS = {w: (part, name) for part, name, more in _VOCABULARY for w in (name, *more.split())}
_EXAMPLE = "write it like 'holding 100 float32', counting from 0, or like '40101 float32'"


@dataclass(frozen=True)
class Place:
    table: str
    start: int  # counted from 0, as it is sent
    type: str
    low_first: bool

    @property
    def size(self) -> int:
        return 2 if self.type.endswith("32") else 1

    @property
    def end(self) -> int:
        return self.start + self.size

    def decode(self, words: Sequence[int]) -> float:
        if self.type == "bool":
            return int(words[0])
        data = struct.pack(f">{self.size}H", *(reversed(words) if self.low_first else words))
        number: float = struct.unpack(f">{_FORMATS[self.type]}", data)[0]
        return number

    def encode(self, raw: float) -> list[int]:
        if self.type == "bool":
            return [int(raw)]
        words = struct.unpack(f">{self.size}H", struct.pack(f">{_FORMATS[self.type]}", raw))
        return list(reversed(words) if self.low_first else words)


def parse_place(tag: Tag) -> Place:
    """Words in any order and case, apart by spaces or punctuation."""
    parts = _parts(tag)
    if "address" not in parts:
        raise Fault(str(tag), f"has no address; {_EXAMPLE}")
    number = parts["address"]
    if "table" in parts:
        table, start = parts["table"], int(number, 16 if "x" in number else 10)
    elif re.fullmatch(r"[0134]\d{4,5}", number) and int(number[1:]):
        table, start = _LEADING_DIGITS[number[0]], int(number[1:]) - 1
    else:
        raise Fault(str(tag), f"does not say which table it is in; {_EXAMPLE}")
    kind = parts.get("type", "bool" if table in _BITS else "int16")
    place = Place(table, start, kind, parts.get("word order") == "low-first")
    if (kind == "bool") != (table in _BITS):
        holds = "one bit" if table in _BITS else f"one of {', '.join(_FORMATS)}"
        raise Fault(str(tag), f"cannot be {kind}; an entry of the {table} table holds {holds}")
    if "word order" in parts and place.size == 1:
        raise Fault(str(tag), "has a word order but only one word; add a 32-bit type")
    if place.end > 2**16:
        raise Fault(str(tag), "lies past the last address, 65535")
    if tag.is_written and table not in ("holding", "coil"):
        raise Fault(str(tag), "is read-only; Modbus writes only holding registers and coils")
    return place


def _parts(tag: Tag) -> dict[str, str]:
    text = tag.address.lower()
    if "=" in text:
        raise Fault(str(tag), f"is not a Modbus tag; {_EXAMPLE}")
    text = re.sub(r"\b(low|high)[ _]first", r"\1-first", text)
    text = re.sub(r"(?<=discrete)[ _]inputs?|[ _]registers?\b", "", text)
    text = re.sub(r"\b(hr|ir|co|di|holding|input|coil|discrete)(?=\d)", r"\1 ", text)
    parts: dict[str, str] = {}
    for word in re.findall(r"[^\s:,/]+", text):
        if re.fullmatch(r"[0-9]{1,9}|0x[0-9a-f]+", word):
            part, meaning = "address", word
        elif word in _WORDS:
            part, meaning = _WORDS[word]
        else:
            advice = suggestion(word, [name for _, name, _ in _VOCABULARY])
            raise Fault(str(tag), f"has the unknown word {shown(word)}; {advice}")
        if part in parts:
            raise Fault(str(tag), f"gives its {part} twice; {_EXAMPLE}")
        parts[part] = meaning
    return parts
