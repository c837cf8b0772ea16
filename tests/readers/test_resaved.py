"""Every reader gives the clean file's result for the same data, however they were saved."""

import datetime as dt
import re

import pytest

import epispace as es
from epispace.analysis.inference.observations import read_observations
from epispace.model.model import model_spec
from epispace.readers.where.select import select
from epispace.spaces.structure import Structure
from support import SCENARIO, sir

DATES = [f"2024-03-{k}" for k in (11, 12, 13, 14, 15, 16)]
NAMES = ["Zoé", "Éva", "Noël", "René", "Léa", "Chloé"]


def lines(header, form):
    rows = [
        form.format(k=k, j=k % 2 + k // 4, d=DATES[k], e=DATES[-1], a=NAMES[k], b=NAMES[k - 1])
        for k in range(6)
    ]
    return "\n".join([header, *rows]) + "\n"


def digest(space):
    return Structure(space).digest()


def counts(path):
    seen = read_observations(path, model_spec(sir()), "incidence", None, None)
    return seen.time.tolist(), seen.count.tolist()


def network(path):
    space = es.Network(path)
    return space.people["id"].to_list(), space.edges().rows()


def patches(path):
    return es.Patches(source=path, contact="local").places.select("x", "y", "size").rows()


def people(path):
    frame = es.Network([NAMES[:2]], people=path).people
    return frame["id"].to_list(), select(frame, "born > '2024-03-12' AND age < 5").tolist()


TABLES = {
    "contacts": (lambda path: digest(es.Contacts(path)), lines("date,i,j", "{d},{a},{b}")),
    "visits": (
        lambda path: digest(es.Visits(path)),
        lines(
            "person,place,start_date,start_time,end_date,end_time", "{a},café,{d},9:30,{e},24:00"
        ),
    ),
    "network": (network, lines("i,j,weight", "{a},{b},1{k}")),
    "people": (people, lines("id,born,age", "{a},{d},{k}")),
    "places": (patches, lines("name,x,y,population", "{a},{k},{j},1{k}")),
    "arrivals": (lambda path: es.arrivals(path).speed, lines("town,x,y,date", "{a},{k},{j},{d}")),
    "counts": (counts, lines("date,region,cases", "{d},Évry,{j}")),
    "long counts": (
        lambda path: counts({"path": path, "where": "region = 'Évry'"}),
        lines("date,region,cases", "{d},Évry,{j}\n{d},Sète,9"),
    ),
    "wide counts": (counts, f"region,{','.join(DATES)}\nÉvry,1,5,9,7,3,2\n"),
    "line list": (counts, lines("id,name,onset", "{k},{a},{d}\n1{k},{b},{e}")),
}
GRAPHS = {
    "graphml": '<?xml version="1.0" encoding="UTF-8"?>\n<graphml>\n<graph>\n<node id="Zoé"/>\n'
    '<node id="b"/>\n<edge source="Zoé" target="b"/>\n</graph>\n</graphml>\n',
    "gml": 'graph [\nnode [ id 1 label "Zoé" ]\nnode [ id 2 label "b" ]\n'
    "edge [ source 1 target 2 weight 2.5 ]\n]\n",
    "pajek": '*vertices 2\n1 "Zoé"\n2 "b"\n*edges\n1 2 2.5\n',
    "matrix market": "%%MatrixMarket matrix coordinate real symmetric\n% Zoé\n2 2 1\n2 1 2.5\n",
}
OTHERS = {name: (network, text) for name, text in GRAPHS.items()}
OTHERS["raster"] = (patches, "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 2.5\n5 6\n")


def with_dates(spell):
    return lambda text: re.sub(
        r"\d{4}-\d\d-\d\d", lambda date: spell(dt.date.fromisoformat(date[0])), text
    )


def header(change):
    return lambda text: re.sub(".*", lambda line: change(line[0]), text, count=1)


ANY = {
    "utf-16": lambda text: text.encode("utf-16"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n"),
    "title": lambda text: f"Our data from the spring\n{text}",
}
OF_TABLES = {
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "rows of commas": lambda text: text.replace("\n", "\n,,\n"),
    "upper case": header(str.upper),
    "title case": header(lambda line: line.title().replace("_", " ")),
    "day first": with_dates("{:%d.%m.%Y}".format),
    "month first": with_dates("{:%m/%d/%y}".format),
    "month by name": with_dates('"{:%B %d, %Y}"'.format),
    "as in SAS": with_dates(lambda date: f"{date:%d%b%Y}".upper()),
    "yyyymmdd": with_dates("{:%Y%m%d}".format),
    "with midnight": with_dates("{} 00:00:00".format),
}
OF_OTHERS = {
    "tabs": lambda text: text.replace(" ", "\t"),
    "upper case": lambda text: (
        text
        if "xml" in text
        else re.sub(r'"[^"]*"|(\w+)', lambda w: w[0].upper() if w[1] else w[0], text)
    ),
}


@pytest.mark.parametrize("reader", [*TABLES, *OTHERS])
def test_however_it_is_saved(reader, write):
    read, text = (TABLES | OTHERS)[reader]
    clean = read(write("clean", text))
    for name, change in (ANY | (OF_TABLES if reader in TABLES else OF_OTHERS)).items():
        assert read(write(name, change(text))) == clean, name


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", "José Søren Müller François"),
        ("cp1252", "Goiânia Maranhão"),
        ("cp1250", "Dvořák Šťastný Černý Němec Růžička"),
        ("cp1251", "Москва Казань Пермь"),
        ("cp1253", "Αθήνα Πάτρα Λάρισα"),
        ("cp1256", "القاهرة الرياض"),
        ("shift_jis", "東京都 大阪府 北海道"),
        ("gb18030", "北京 上海 广东 湖北"),
        ("big5", "臺北市 高雄市 新竹縣"),
        ("euc_kr", "서울 부산 대구 인천"),
        ("mac_roman", "José Müller François Zoë"),
    ],
    ids=lambda each: each if each.isascii() else "",
)
def test_a_code_page_is_detected(encoding, names, write):
    text = "i,j\n" + "".join(f"hub,{name}\n" for name in names.split())
    space = es.Network(write("links.csv", text.encode(encoding)))
    assert set(space.people["id"]) == {"hub", *names.split()}
    assert "It is not UTF-8, and was read as" in space.assumptions[0]


def test_an_uncertain_code_page_shows_a_word_to_check(write):
    [notice] = es.inspect(write("links.csv", "i,j\na,Dvořák\n".encode("cp1250"))).notices
    assert "cp1250" in notice and '"Dvoøák" is misspelt' in notice


def test_a_scenario_in_a_code_page_keeps_its_words_and_says_so(write):
    text = SCENARIO.replace('"I -> R', '"выздоровление: I -> R') + "# Грипп в городе Москва"
    result = es.simulate(write("s.toml", text.encode("cp1251")), method="deterministic")
    assert "выздоровление" in result.transition.values
    assert "s.toml: It is not UTF-8, and was read as cp1251" in result.attrs["assumptions"]
