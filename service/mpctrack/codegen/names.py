"""Users' text, made safe for an identifier or a comment."""

import re
import unicodedata

from mpctrack.errors import Error

# With its folder among the include paths, a header of such a name would hide the system's.
_SYSTEM_HEADERS = re.compile(
    "alloca|assert|complex|ctype|endian|errno|features|fenv|float|inttypes|iso646|limits|locale|math"
    "|newlib|setjmp|signal|std(arg|bool|def|int|io|lib)|strings?|tgmath|time|unistd|wchar|wctype",
    re.IGNORECASE,
)


def identifier(text: str) -> str:
    """Letters and digits, with one underscore for each run of anything else. It may be empty."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "_".join(re.findall("[A-Za-z0-9]+", plain))


def prefix(name: str) -> str:
    """What a loop's files and public identifiers start with."""
    safe = identifier(name)
    if _SYSTEM_HEADERS.fullmatch(safe):
        raise Error(f"name: {safe}.h would hide a header of C's own; choose another --name", "name")
    return safe if safe[:1].isalpha() else f"loop_{safe}".rstrip("_")


def comment(text: str) -> str:
    """In printable ASCII. It cannot open or end a comment, join lines, or make a trigraph."""
    return re.sub(r"[^ -~]|[*\\?]", "_", text)
