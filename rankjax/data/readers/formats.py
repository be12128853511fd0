"""Tell a file's format from its first bytes, and name the known formats that are not read."""

import re

from rankjax.errors import DataError

_SAS = rb"\x00{12}\xc2\xea\x81"
_READ = {
    "xlsx": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "sav": rb"\$FL[23]",
    "dta": rb"<stata_dta>",
    "parquet": rb"PAR1",
    "sas7bdat": _SAS + rb"\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "por": rb".{40}\w+ SPSS PORT FILE|.{456,480}SPSSPORT",
}
_FROM_R = "In R, save the table with write.csv"
_AS_CSV = "Save the table as CSV"
_UNPACK = "Unpack it first"
_NOT_READ = {
    rb"RD[XAB][23]\n": ("an R workspace (.RData)", _FROM_R),
    rb"X\n\x00\x00\x00[\x02\x03]|A\n[23]\n\d{6}\n": ("an R object (.rds)", _FROM_R),
    rb"ARROW1\x00|FEA1\x00": ("an Arrow or Feather file", "Save it as Parquet"),
    rb"SQLite format 3\x00": ("an SQLite database", _AS_CSV),
    rb".{8}DUCK.\x00": ("a DuckDB database", _AS_CSV),
    rb"\x00\x01\x00\x00Standard (Jet|ACE) DB": ("an Access database", _AS_CSV),
    rb"\x89HDF": ("an HDF5 file", _AS_CSV),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _AS_CSV),
    rb"\x93NUMPY": ("a NumPy array", _AS_CSV),
    rb"\x80[\x02-\x05][\x95c}\](]": ("a Python pickle", _AS_CSV),
    rb"Obj\x01": ("an Avro file", "Save it as Parquet"),
    rb"ORC[\x00-\x08\x11]|ORC\n[\x00-\x08]": ("an ORC file", "Save it as Parquet"),
    _SAS + rb"\x63": ("a SAS catalogue of formats", "Name the .sas7bdat file"),
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file", "Save it as .sas7bdat or .xpt"),
    rb".{8}ENCRYPTEDSAV": ("an encrypted SPSS file", "Save it without a password"),
    rb"%PDF-": ("a PDF document", _AS_CSV),
    rb"\{\\rtf": ("an RTF document", _AS_CSV),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture (PNG, JPEG or GIF)", _AS_CSV),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"BZh\d1AY&SY": ("packed with bzip2", _UNPACK),
    rb"\xfd7zXZ": ("packed with xz", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("packed with Zstandard", _UNPACK),
    rb".{257}ustar[\x00 ]": ("a tar archive", _UNPACK),
}
# These have no signature, or one that text could start with.
_BINARY_BY_SUFFIX = {".dbf": "a dBase table", ".jmp": "a JMP table", ".fst": "an R fst file"}
_BY_MEMBER = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "content.xml": "an OpenDocument file",
    "Index/Document.iwa": "an Apple Numbers file",
    "xdata.json": "a jamovi or JASP file",
    "outputViewer0000000000.xml": "SPSS output (.spv)",
}
_MARKUP = {
    rb"\s*(<\?xml[^>]*>\s*)?<(!doctype html|html|table)": "a web page (HTML)",
    rb"\s*<\?xml": "an XML document",
}


def format_of(content: bytes, suffix: str) -> str:
    """Return the format of a file that is read, which is ``"text"`` if it has no signature."""
    start = content[:1024]
    for kind, signature in _READ.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    for signature, (name, remedy) in _NOT_READ.items():
        if re.match(signature, start, re.DOTALL):
            raise _not_read(f"{name}, and not plain text", remedy)
    if suffix in _BINARY_BY_SUFFIX and b"\0" in start:
        raise _not_read(_BINARY_BY_SUFFIX[suffix], _AS_CSV)
    return "dta" if suffix == ".dta" else "text"  # Stata before version 13 has no signature


def refuse_other_documents(members: list[str]) -> None:
    """Name a zip archive that is another program's document."""
    for member, name in _BY_MEMBER.items():
        if member in members:
            raise _not_read(name, "Save the table as .xlsx or CSV")


def refuse_markup(text: bytes) -> None:
    """Name a text that is a web page or XML."""
    for signature, name in _MARKUP.items():
        if re.match(signature, text, re.IGNORECASE):
            raise _not_read(name, _AS_CSV)


def _not_read(name: str, remedy: str) -> DataError:
    return DataError(f"The file is {name}. That format is not read. {remedy}.")
