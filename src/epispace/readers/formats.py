"""Which format a file is in, by its first bytes; and what to do with one that is not read."""

import re
from collections.abc import Collection
from pathlib import Path

from epispace.errors import EpispaceError

TABLE = "a text file"
WORKBOOK = "a workbook"
PARQUET = "a Parquet file"
GEOTIFF = "a GeoTIFF raster"
ASCII_GRID = "an ESRI ASCII raster"
GRAPHML = "a GraphML file"
GML = "a GML file"
PAJEK = "a Pajek file"
MATRIX_MARKET = "a Matrix Market file"
EDGE_DICTS = "a NetworkX edge list"
GEOJSON = "GeoJSON"
GMNS = "a GMNS road network"
OSM = "an OpenStreetMap file"
MATSIM_NETWORK = "a MATSim road network"
MATSIM_PLANS = "a file of MATSim's plans"
MATSIM_EVENTS = "a file of MATSim's events"
GTFS = "a GTFS timetable"
ROADS = (GMNS, OSM, MATSIM_NETWORK)
MATSIM_VISITS = (MATSIM_PLANS, MATSIM_EVENTS)
RASTERS = (GEOTIFF, ASCII_GRID)
GRAPHS = (GRAPHML, GML, PAJEK, MATRIX_MARKET, EDGE_DICTS)

_AS_CSV = "Save the table as CSV"
_AS_GRAPHML = "Export it as GraphML or as an edge list"
_AS_PLACES = "Export it as GeoJSON, as QGIS or GeoPandas can"
_UNPACK = "Unpack it, or pack it with gzip or zip"
_SHAPEFILE = ("a shapefile", _AS_PLACES)

_XML_ROOTS = {
    "osm": OSM,
    "network": MATSIM_NETWORK,
    "population": MATSIM_PLANS,
    "plans": MATSIM_PLANS,
    "events": MATSIM_EVENTS,
}
_USES = {
    **dict.fromkeys(ROADS, "Give it to `epispace traffic`, or to `epispace town --roads`"),
    **dict.fromkeys(MATSIM_VISITS, 'It is the `source` of a space with `kind = "visits"`'),
    GTFS: "Give it to `epispace town --transit`",
}

_BINARY = {
    rb"PK\x03\x04": WORKBOOK,  # other archives are unpacked by now
    rb"PAR1": PARQUET,
    rb"II[*+]\0|MM\0[*+]": GEOTIFF,
}
_FOREIGN_BINARY = {
    rb"\xd0\xcf\x11\xe0": (
        "an old Excel workbook (xls), or a locked one",
        "Save it as xlsx or CSV",
    ),
    rb"RD[XA][23]\n|X\n\0\0\0[\2\3]": ("an R data file", "Write the table with `write.csv`"),
    rb"<stata_dta>|[\x6e-\x73][\1\2]\x01\0": ("a Stata file", "Write it with `export delimited`"),
    rb"\$FL[23]@": ("an SPSS file", _AS_CSV),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", _AS_CSV),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", "Write the table with `writetable`"),
    rb"\x89HDF|CDF[\1\2\5]": (
        "a netCDF or HDF5 file",
        "Export a map as GeoTIFF, or a table as CSV; `epispace.load` opens a stored result",
    ),
    rb"SQLite format 3\0": ("an SQLite database or a GeoPackage", _AS_CSV),
    rb"\0\0\x27\x0a\0{20}": _SHAPEFILE,
    rb"ARROW1\0|FEA1": ("an Arrow or Feather file", "Save it as Parquet"),
    rb"\x93NUMPY": ("a NumPy file", "Load it in Python, and pass the array"),
    rb"\x80[\4\5]\x95": ("a Python pickle", "Load it in Python, and pass the table or graph"),
    rb"%PDF-\d": ("a PDF document", "Look for the same data as CSV or xlsx"),
    rb"\x89PNG|\xff\xd8\xff[\xe0\xe1\xdb]": ("a picture", "Export a map as GeoTIFF"),
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": ("a 7z, RAR or Zstandard archive", _UNPACK),
    rb".{257}ustar[\0 ]": ("a tar archive", _UNPACK),
}
# Each may stand at the start of any early line, so a title or a comment can come first.
_TEXT = {
    r"<(\w+:)?graphml\b|<\?xml.*<graphml\b": GRAPHML,
    r"%%?MatrixMarket\s": MATRIX_MARKET,
    r"\*vertices\s+\d": PAJEK,
    r'((creator|version)\s+("[^"]*"|\S+)\s+)*graph\s*\[': GML,
    r"[^\s,;{]+ [^\s,;{]+ \{('[^\n]*)?\}$": EDGE_DICTS,
    r'"?n(cols|rows)"?[ \t;,]+"?\d': ASCII_GRID,
}
_FOREIGN_TEXT = {
    r"(<[^\0]*)?<gexf[\s>]": ("a GEXF graph", _AS_GRAPHML),
    r"(<[^\0]*)?<kml[\s>]": ("a KML map", _AS_PLACES),
    r"(<[^\0]*)?<(!doctype html|html)[\s>]": (
        "a web page (HTML)",
        "Download the data themselves, by the page's link to the raw file",
    ),
    r"<\?xml\s|<!doctype\s": ("XML that is not GraphML", _AS_CSV),
    r'\{[^\0]*"Topology"': ("TopoJSON", "Export it as GeoJSON"),
    r'(\[\s*)?\{\s*"[^"]*"\s*:|\[\s*\[': (
        "JSON",
        f"{_AS_CSV}, or load it in Python and pass the data frame or NetworkX graph",
    ),
    r'(strict\s+)?(di)?graph\s*("[^"]*"|\w*)\s*\{': ("a Graphviz (DOT) graph", _AS_GRAPHML),
    r"dl[\s,]+n\s*=?\s*\d": ("a UCINET (DL) file", "Export it for Pajek, or as an edge list"),
    r"version \S+git-lfs": ("a Git LFS pointer", "Fetch the file itself with `git lfs pull`"),
}
_FOREIGN_ARCHIVES = {
    "content.xml": ("an OpenDocument file", "Save it as CSV or xlsx"),
    "word/document.xml": ("a Word document", _AS_CSV),
    "xl/workbook.bin": ("a binary Excel workbook (xlsb)", "Save it as xlsx or CSV"),
    ".shp": _SHAPEFILE,
    ".npy": ("a NumPy file", "Load it in Python, and pass the array"),
}
_HEAD = 2**13  # bytes


def binary_format(path: Path, content: bytes) -> str | None:
    """None if it may be text."""
    if found := transport_format(content):
        raise not_a_table(path, found)
    for mark, foreign in _FOREIGN_BINARY.items():
        if re.match(mark, content, re.DOTALL):
            raise _not_supported(path, *foreign)
    return next((name for mark, name in _BINARY.items() if re.match(mark, content)), None)


def text_format(path: Path, text: bytes) -> str:
    head = text[:_HEAD].decode(errors="ignore").lstrip()
    if re.match(r'\{[^\0]*("FeatureCollection"|"features"\s*:\s*\[)', head):
        return GEOJSON
    for mark, name in _TEXT.items():
        if re.search(rf"^[ \t]*(?:{mark})", head, re.IGNORECASE | re.MULTILINE):
            return name
    for mark, foreign in _FOREIGN_TEXT.items():
        if re.match(mark, head, re.IGNORECASE):
            raise _not_supported(path, *foreign)
    return TABLE


def transport_format(content: bytes) -> str | None:
    """OpenStreetMap's or one of MATSim's, if the unpacked content begins so."""
    if re.match(rb"\0\0\0.\n\tOSMHeader", content, re.DOTALL):
        return OSM
    head = content[:_HEAD].replace(b"\0", b"").decode("ascii", errors="ignore").lstrip()
    root = head.startswith("<") and re.search(r"<(\w+)", re.sub(r"(?s)<!--.*?(-->|$)", "", head))
    return _XML_ROOTS.get(root[1]) if root else None


def bundle_format(members: Collection[str]) -> str | None:
    """GMNS or GTFS, by the names of the files in a folder or an archive."""
    names = {Path(name).name.lower().removesuffix(".gz") for name in members}
    if "stop_times.txt" in names or {"trips.txt", "stops.txt"} <= names:
        return GTFS
    has_nodes = names & {"node.csv", "nodes.csv"}
    return GMNS if has_nodes and names & {"link.csv", "links.csv"} else None


def not_a_table(path: Path, found: str) -> EpispaceError:
    return EpispaceError(f"{path}: this is {found}, and a table is needed here. {_USES[found]}.")


def refuse_archive(path: Path, members: Collection[str]) -> None:
    if found := bundle_format(members):
        raise not_a_table(path, found)
    for ending, foreign in _FOREIGN_ARCHIVES.items():
        if any(name.lower().endswith(ending) for name in members):
            raise _not_supported(path, *foreign)


def _not_supported(path: Path, name: str, cure: str) -> EpispaceError:
    return EpispaceError(f"{path}: this is {name}, which is not supported. {cure}.")
