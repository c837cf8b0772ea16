"""One small log, saved in the ways that people save it."""

import datetime as dt
import gzip
import io
import json
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pytest

import epispace as es
from epispace.spaces.structure import Structure
from support import SCENARIO, command

CLEAN = "t,i,j\n20,1,2\n40,1,2\n100,2,3\n160,1,3\n"
ROWS = [[20, 1, 2], [40, 1, 2], [100, 2, 3], [160, 1, 3]]
BARE = "20 1 2\n40 1 2\n100 2 3\n160 1 3\n"


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def parquet():
    buffer = io.BytesIO()
    pl.read_csv(CLEAN.encode()).write_parquet(buffer)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def with_times(spell, separator=","):
    """CLEAN, with its times as seconds after 9:00 on 31 March 2024."""
    moments = [dt.datetime(2024, 3, 31, 9) + dt.timedelta(seconds=row[0]) for row in ROWS]
    rows = [[spell(moment), i, j] for moment, (_, i, j) in zip(moments, ROWS, strict=True)]
    return (
        rows
        if separator is None
        else "".join(f"{separator.join(map(str, row))}\n" for row in ["tij", *rows])
    )


FORMS = {
    "no header": BARE,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "runs of spaces": "  20   1  2\n  40 1\t2\n 100   2  3 \n 160   1  3\n",
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "code page": ("# café\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(BARE.encode()),
    "zip": zipped(log=BARE, README="about"),
    "parquet": parquet(),
    "workbook": workbook(notes=[["About this log"]], log=[["Contacts"], [], list("tij"), *ROWS]),
    "workbook with dates": workbook(log=[list("tij"), *with_times(lambda moment: moment, None)]),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "percent comments": "% a log\n% of four rows\n" + BARE,
    "excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "index column of pandas": pd.DataFrame(ROWS, columns=list("tij")).to_csv(),
    "row names of R": '"t" "i" "j"\n"1" 20 1 2\n"2" 40 1 2\n"3" 100 2 3\n"4" 160 1 3\n',
    "upper case, other order": "USER_B,TIMESTAMP,USER_A\n2,20,1\n2,40,1\n3,100,2\n3,160,1\n",
    "ids saved as floats": "t,i,j\n20,1.0,2.0\n40,1.0,2.0\n100,2.0,3.0\n160,1.0,3.0\n",
    "files joined": CLEAN.replace("100,", "t,i,j\n100,"),
    "a total below": CLEAN + "Total,4,\n",
    "unix time": with_times(lambda moment: int(moment.replace(tzinfo=dt.UTC).timestamp())),
    "day first": with_times(lambda moment: f"{moment:%d.%m.%Y %H:%M:%S}", ";"),
    "month first": with_times(lambda moment: f"{moment:%m/%d/%y %I:%M:%S %p}"),
    "month by name": with_times(lambda moment: f'"{moment:%b %d, %Y %H:%M:%S}"'),
    "as in mail": with_times(lambda moment: f"{moment:%a, %d %b %Y %H:%M:%S} +0200", "\t"),
    "compact dates": with_times(lambda moment: f"{moment:%Y%m%dT%H%M%S}"),
    "date and time apart": "date," + with_times(lambda moment: f"{moment:%Y-%m-%d,%H:%M:%S}"),
    "title": "Contacts in May\n\n" + CLEAN + ",,\n",
    "commented header": "# j i t\n2 1 20\n2 1 40\n3 2 100\n3 1 160\n",
    "quotes": '"t","i","j"\n"20","1","2"\n"40","1","2"\n"100","2","3"\n"160","1","3"\n',
    "other names": ",ID2,Contact Time,id1,x\n0,2,20,1,a\n1,2,40,1,a\n2,3,100,2,\n3,3,160,1,b\n",
    "time last": "1 2 20\n1 2 40\n2 3 100\n1 3 160\n",
    "classes after": BARE.replace("\n", " 1A 2B\n"),
    "unsorted, repeated, mirrored": "160 3 1\n20 1 2\n20 2 1\n100 2 3\n40 1 2\n40 1 2\n40 3 3\n",
    "intervals": "i,j,start,end\n1,2,0,40\n2,3,80,100\n1,3,140,160\n1,2,10,30\n",
    "durations": "i,j,start,duration\n1,2,0,40\n2,3,80,20\n1,3,140,20\n",
    "decimal commas": "i;j;start;end\n1;2;0,5;40,5\n2;3;80,5;100,5\n1;3;140,5;160,5\n",
    "clock times": "t,i,j\n9:00:20,1,2\n9:00:40,1,2\n9:01:40,2,3\n9:02:40,1,3\n",
    "dates with zones": "t,i,j\n2024-03-01T09:00:20Z,1,2\n2024-03-01T10:00:40+01:00,1,2\n"
    "2024-03-01T09:01:40Z,2,3\n2024-03-01T09:02:40Z,1,3\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_contacts(form, write):
    clean, other = es.Contacts(write("a.csv", CLEAN)), es.Contacts(write("b.txt", FORMS[form]))
    assert (clean.size, clean.pairs, clean.contacts) == (3, 3, 3)
    assert clean.mean_contacts == pytest.approx(2 * 80 / 160 / 3)
    assert Structure(other).digest() == Structure(clean).digest()


@pytest.mark.parametrize("read", [pl.read_csv, pd.read_csv, lambda p: pd.read_csv(p).to_numpy()])
def test_frames_and_arrays_read_like_files(read, write):
    path = write("a.csv", CLEAN)
    assert Structure(es.Contacts(read(path))).digest() == Structure(es.Contacts(path)).digest()


def test_columns_settles_what_the_file_does_not(write):
    path = write("a.csv", "1,2,0,40\n2,3,80,100\n1,3,140,160\n")
    with pytest.raises(es.EpispaceError, match=r"cannot tell which of its columns.*`columns ="):
        es.Contacts(path)
    assert es.Contacts(path, columns=["i", "j", "start", "end"]).contacts == 3
    named = write("b.csv", CLEAN.replace("t,i,j", "when,who,whom"))
    assert es.Contacts(named, columns={"t": "when", "i": 2, "j": "whom"}).contacts == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no rows"),
        ("t,i,j\n", "has no rows"),
        (CLEAN + "\nsoon,1,2\nlater,1,2\n", 'line 7: t is "soon".*1 more row'),
        (CLEAN + "180,NA,2\n", 'line 6: i is "NA"'),
        ("t,i,j,weight\nsoon,a,b,\n20,a,b,1\n", 'line 2: t is "soon"'),
        ("t,i,j\n45382.375,1,2\n45382.37523,1,2\n", "a spreadsheet's dates"),
        (CLEAN + "180,1\n", "line 6: j is empty"),
        (CLEAN + "180,1,2,3\n", "line 6: it has 4 cells"),
        (CLEAN + '180,"1,2\n200,1,2\n', "line 6: a quotation mark opens"),
        ("i,j,start,end\n1,2,9:30,8:15\n", r"line 2: the contact ends \(8:15\) before"),
        ("t,i,j,weight\n20,1,2,1\n40,1,2,-1\n", "line 3: the weight is -1"),
        ("t,i,j\n1003,1,2\n1010,1,2\n1127,2,3\n", "Set `resolution`"),
        pytest.param(gzip.compress(BARE.encode())[:-9], "cannot be unpacked", id="cut gzip"),
        pytest.param(zipped(a=BARE, b=BARE), "one table, but it holds a and b", id="two tables"),
        (bytes(range(200)) * 3, "not a text file"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(content, message, write):
    with pytest.raises(es.EpispaceError, match=message):
        es.Contacts(write("log.csv", content))


def test_a_missing_file_suggests_its_neighbour(write):
    with pytest.raises(es.EpispaceError, match='no such file. Did you mean "office.csv"'):
        es.Contacts(write("office.csv", CLEAN).with_name("ofice.csv"))


@pytest.mark.parametrize("form", ["no header", "quotes", "spaces after commas", "semicolons"])
@pytest.mark.parametrize("flaw", ["", "\n", "# a remark\n"])
def test_a_long_file_reads_like_its_rows(form, flaw, write):
    rows = [[20 * k, k % 7, 7 + k % 11] for k in range(30_000)]
    line = {"no header": "{} {} {}", "quotes": '"{}","{}","{}"', "semicolons": "{};{};{}"}
    lines = [line.get(form, "{}, {}, {}").format(*row) + "\n" for row in rows]
    lines[20_000] += flaw
    assert (
        Structure(es.Contacts(write("a", "".join(lines)))).digest()
        == Structure(es.Contacts(rows)).digest()
    )
    lines[25_000] = lines[25_000].replace("500000", "soon")
    with pytest.raises(es.EpispaceError, match=f"line {25_001 + len(flaw.splitlines())}: .*soon"):
        es.Contacts(write("a", "".join(lines)))


@pytest.mark.parametrize(
    ("content", "option", "settled", "days"),
    [
        ("i,j,start,end\n1,2,01/02/2024,03/02/2024\n", "date_order", {"date_order": "dmy"}, 2),
        ("i,j,start,end\n1,2,01/02/2024,03/02/2024\n", "date_order", {"date_order": "mdy"}, 60),
        ("i;j;start;end\n1;2;0;86,400\n", "decimal", {"decimal": "."}, 1),
        ("i;j;start;end\n1;2;0;86,400\n", "decimal", {"decimal": ","}, 0.001),
        (
            workbook(a=[list("tij"), *ROWS], b=[list("tij"), *ROWS[:2]]),
            "sheet",
            {"sheet": "b"},
            40 / 86_400,
        ),
    ],
    ids=range(5),
)
def test_what_is_ambiguous_names_the_option_that_settles_it(content, option, settled, days, write):
    path = write("log", content)
    with pytest.raises(es.EpispaceError, match=f"--read {option}="):
        es.Contacts(path)
    assert es.Contacts({"path": path, **settled}).span == pytest.approx(days)
    [(key, value)] = settled.items()
    done = command("inspect", path, "--read", f"{key}={value}", "--json")
    assert json.loads(done.stdout)["span_days"] == pytest.approx(days)


def test_ids_are_labels_that_match_between_tables(write):
    log = write("log.csv", "t,i,j\n20,007,7\n40,Zoe\u0308,7\n")
    people = write("people.csv", "name;age\n7;1\nZoë;2\n007;3\n".encode("cp1252"))
    space = es.Contacts(log, people=people)
    assert dict(zip(space.people["id"], space.degrees(), strict=True)) == {
        "7": 2,
        "Zoë": 1,
        "007": 1,
    }
    czech = write("people.csv", "name\nDvořák\n".encode("cp1250"))
    lone = es.Network([["Dvořák", "Dvořák"]], people={"path": czech, "encoding": "cp1250"})
    assert lone.size == 1


def test_a_header_is_no_title_though_the_first_row_lacks_a_cell(write):
    with pytest.raises(es.EpispaceError, match="line 2: weight is empty"):
        es.Visits([[1, "a", 0, 9]], places=write("places", "id,kind,weight\na,shop,\nb,home,2\n"))


def test_what_is_merged_or_dropped_is_counted(write):
    [told] = es.inspect(write("log", FORMS["unsorted, repeated, mirrored"])).assumptions
    assert "Dropped 1 row of a person with themself" in told and "Joined 3 rows" in told


def test_rows_off_the_grid_keep_their_times(write):
    log = es.Contacts(write("log", "t,i,j\n20,1,2\n47,1,2\n53,1,2\n"), resolution="20s")
    assert (log.contacts, log.mean_contacts) == (2, pytest.approx(46 / 53))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_from_a_windows_editor_loads(encoding, write):
    text = ("# café" + SCENARIO).replace("\n", "\r\n")
    assert es.read_scenario(write("s.toml", text.encode(encoding))).space.size == 200
