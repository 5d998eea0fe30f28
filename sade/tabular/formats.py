"""Tell a roster's format from its content, and name the formats that are not read."""

import re
from pathlib import Path

from sade.tabular import delimited
from sade.tabular.sheet import Sheet

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls or a protected workbook",
    rb"PK.{28}mimetypeapplication/vnd\.oasis": "an OpenDocument file (.ods)",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00\x01]": "a Stata file (.dta)",
    rb"\$FL[23]": "an SPSS file (.sav)",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"PAR1": "a Parquet file",
    rb"ARROW1": "a Feather file",
    rb"SQLite format": "an SQLite database",
    rb"%PDF": "a PDF file",
    rb"\x1f\x8b|\xfd7zXZ|RD[AX][23]\n": "a compressed file or an R data file",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|!DOCTYPE|html|table)": "an XML or HTML page",
}


def readings(
    path: Path, content: bytes, encoding: str | None, usual_encoding: str | None
) -> list[Sheet]:
    """The candidate readings of a file, each with its first rows read."""
    for signature, name in _OTHER_FORMATS.items():
        if re.match(signature, content[:200], re.DOTALL):
            raise ValueError(f"{path} is {name}, which sade does not read: save it as CSV or .xlsx")
    if content.startswith(b"PK\x03\x04"):
        from sade.tabular import workbook  # slow to load

        sheets = workbook.readings(content)
    else:
        sheets = delimited.readings(content, encoding, usual_encoding)
    for sheet in sheets:
        sheet.read_top()
    return sheets
