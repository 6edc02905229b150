"""A Modbus tag: where it is, and how its number lies in 16-bit registers."""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from mpctrack.bridge.tags import Tag
from mpctrack.faults import Fault, shown, suggestion

_FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f"}
_FORMATS |= {"int64": "q", "uint64": "Q", "float64": "d"}
BIT_TABLES = ("coil", "discrete")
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
    ("type", "int64", "i64 s64 lint"),
    ("type", "uint64", "u64 ulint lword"),
    ("type", "float64", "f64 double lreal"),
    ("type", "bool", "bit"),
    # The letters are a number's bytes, from the highest on, in the order in which they are sent.
    ("order", "high-first", "abcd abcdefgh"),
    ("order", "low-first", "cdab ghefcdab swapped"),
    ("order", "badc", "ba badcfehg"),
    ("order", "dcba", "hgfedcba"),
)
_WORDS = {w: (part, name) for part, name, more in _VOCABULARY for w in (name, *more.split())}
_EXAMPLE = "write it like 'holding 100 float32', counting from 0, or like '40101 float32'"


@dataclass(frozen=True)
class Place:
    table: str
    start: int  # counted from 0, as it is sent
    type: str
    low_first: bool  # of the words
    swaps_bytes: bool = False  # within each word
    bit: int | None = None  # of a register; 0 is the lowest

    @property
    def size(self) -> int:
        return 1 if self.type == "bool" else struct.calcsize(f">{_FORMATS[self.type]}") // 2

    @property
    def end(self) -> int:
        return self.start + self.size

    @property
    def mask(self) -> int:
        """The bits that it has of each of its registers."""
        return 0xFFFF if self.bit is None else 1 << (self.bit ^ 8 * self.swaps_bytes)

    @property
    def cells(self) -> list[tuple[str, int, int]]:
        """Table, address and bit."""
        bits = [bit for bit in range(16) if self.mask >> bit & 1]
        return [(self.table, at, bit) for at in range(self.start, self.end) for bit in bits]

    def decode(self, words: Sequence[int]) -> float:
        if self.type == "bool":
            return int(bool(words[0] & self.mask))
        data = struct.pack(self._layout, *(reversed(words) if self.low_first else words))
        number: float = struct.unpack(f">{_FORMATS[self.type]}", data)[0]
        return number

    def encode(self, raw: float) -> list[int]:
        if self.type == "bool":
            return [self.mask if raw else 0]
        words = struct.unpack(self._layout, struct.pack(f">{_FORMATS[self.type]}", raw))
        return list(reversed(words) if self.low_first else words)

    @property
    def _layout(self) -> str:
        return f"{'<' if self.swaps_bytes else '>'}{self.size}H"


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
    bit, order = int(parts["bit"]) if "bit" in parts else None, parts.get("order")
    is_bit = table in BIT_TABLES or bit is not None
    kind = parts.get("type", "bool" if is_bit else "int16")
    place = Place(
        table, start, kind, order in ("low-first", "dcba"), order in ("badc", "dcba"), bit
    )
    if bit is not None and (table in BIT_TABLES or bit > 15 or kind != "bool"):
        raise Fault(str(tag), f"has no bit {bit}; a 16-bit register has the bits 0 to 15")
    if (kind == "bool") != is_bit:
        holds = (
            "one bit" if is_bit else f"one of {', '.join(_FORMATS)}, or bits as in 'holding 7.0'"
        )
        raise Fault(str(tag), f"cannot be {kind}; an entry of the {table} table holds {holds}")
    if order and place.size == 1 and (table in BIT_TABLES or not place.swaps_bytes):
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
    text = re.sub(r"(\d.*?)(?:\.|\bbit[\s:]*)(\d{1,9})\b", r"\1 bit=\2", text)
    parts: dict[str, str] = {}
    for word in re.findall(r"[^\s:,/]+", text):
        if re.fullmatch(r"[0-9]{1,9}|0x[0-9a-f]+", word):
            part, meaning = "address", word
        elif word.startswith("bit="):
            part, meaning = "bit", word.removeprefix("bit=")
        elif word in _WORDS:
            part, meaning = _WORDS[word]
        else:
            advice = suggestion(word, [name for _, name, _ in _VOCABULARY])
            raise Fault(str(tag), f"has the unknown word {shown(word)}; {advice}")
        if part in parts:
            raise Fault(str(tag), f"gives its {part} twice; {_EXAMPLE}")
        parts[part] = meaning
    return parts
