"""Trace header fields that lie elsewhere than the standard has them, as a layout stanza of revision 2.1 may say."""

import re
from typing import NamedTuple
from xml.etree import ElementTree

from proxqn.seismic import fields

_STANZA = re.compile(r"<segy-layout.*?</segy-layout\s*>", re.DOTALL)
_BYTES = {  # the standard's names of the fields that we read
    **{"linetrc": 1, "reeltrc": 5, "ffid": 9, "chan": 13, "espnum": 17, "cdp": 21, "cdptrc": 25, "trctype": 29},
    **{"offset": 37, "relev": 41, "selev": 45, "sdepth": 49, "rdatum": 53, "sdatum": 57, "wdepthso": 61},
    **{"wdepthrc": 65, "ed_scal": 69, "co_scal": 71, "sht_x": 73, "sht_y": 77, "rec_x": 81, "rec_y": 85},
    **{"coorunit": 89, "delay": 109, "dt": 117, "trweight": 169, "cdp_x": 181, "cdp_y": 185, "iline": 189},
    **{"inline": 189, "xline": 193, "sp": 197, "trans_const": 205, "tm_scal": 215},
}
_SCALED = {"coor4": "i4", "elev4": "i4", "time2": "i2", "spnum4": "i4"}
_TYPES = _SCALED | {
    **{f"{kind}{size}": f"{kind[0]}{size}" for kind in ("int", "uint") for size in (2, 4, 8)},
    **{"linetrc": "i4", "reeltrc": "i4", "ieee32": "f4", "ieee64": "f8", "ibmfp": "ibm", "scale6": "i4"},
}


class Entry(NamedTuple):
    byte: int
    kind: str  # a NumPy type, or "ibm"
    is_scaled: bool = True  # whether the field's scalar applies to it

    @property
    def size(self) -> int:
        return 4 if self.kind == "ibm" else int(self.kind[1])


def standard(byte: int) -> Entry:
    return Entry(byte, f"{'u' if byte in (fields.SAMPLES, fields.INTERVAL) else 'i'}{fields.width(byte)}")


def read_stanza(head: bytes) -> tuple[dict[int, Entry], list[str]]:
    """Return the fields that the text in `head` moves or gives another type, and warnings of what is not followed."""
    texts = (head.decode("latin-1"), head.decode("cp500"))
    found = next(filter(None, map(_STANZA.search, texts)), None)
    if found is None:
        return {}, []
    try:
        root = ElementTree.fromstring(found[0].replace("\0", ""))
    except ElementTree.ParseError as error:
        return {}, [f"the layout stanza is not valid XML ({error}), so the standard's bytes are read"]
    entries, unfollowed = {}, []
    for element in root.findall("entry"):
        name, byte, kind = (element.get(key, "").lower() for key in ("name", "byte", "type"))
        if name not in _BYTES:
            continue
        own = _BYTES[name]
        entry = Entry(
            int(byte) if byte.isdecimal() else 0, _TYPES.get(kind, "i0"), kind in _SCALED or own not in fields.SCALAR_OF
        )
        if not entry.size or not 1 <= entry.byte <= fields.HEADER_SIZE + 1 - entry.size:
            unfollowed.append(name)
        elif entry != standard(own):
            entries[own] = entry
            if kind == "scale6":
                entries[fields.TRANSDUCTION_EXPONENT] = Entry(entry.byte + 4, "i2")
    for extension in root.findall("extension"):
        if extension.get("name", "").upper() != "SEG00001":
            unfollowed += [name for element in extension if (name := element.get("name", "").lower()) in _BYTES]
    note = f"the layout stanza puts {', '.join(unfollowed)} where we do not read, so the standard's bytes are read"
    return entries, [note] * bool(unfollowed)
