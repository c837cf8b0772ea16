"""One small log, saved in the ways that people save it."""

import gzip
import io
import zipfile

import pandas as pd
import polars as pl
import pytest

import epispace as es

CLEAN = "t,i,j\n20,1,2\n40,1,2\n100,2,3\n160,1,3\n"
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
    assert other._digest == clean._digest


@pytest.mark.parametrize("read", [pl.read_csv, pd.read_csv, lambda p: pd.read_csv(p).to_numpy()])
def test_frames_and_arrays_read_like_files(read, write):
    path = write("a.csv", CLEAN)
    assert es.Contacts(read(path))._digest == es.Contacts(path)._digest


def test_columns_settles_what_the_file_does_not(write):
    path = write("a.csv", "1,2,0,40\n2,3,80,100\n1,3,140,160\n")
    with pytest.raises(es.EpispaceError, match=r"cannot tell which of its columns.*columns ="):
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
        (CLEAN + "180,1\n", "line 6: j is empty"),
        (CLEAN + "180,1,2,3\n", "line 6: it has 4 cells"),
        (CLEAN + '180,"1,2\n200,1,2\n', "line 6: a quotation mark opens"),
        ("i,j,start,end\n1,2,9:30,8:15\n", r"line 2: the contact ends \(8:15\) before"),
        ("t,i,j,weight\n20,1,2,1\n40,1,2,-1\n", "line 3: the weight is -1"),
        ("t,i,j\n1003,1,2\n1010,1,2\n1127,2,3\n", "Set resolution"),
        (gzip.compress(BARE.encode())[:-9], "cannot be unpacked"),
        (zipped(a=BARE, b=BARE), "must hold one table, but it holds a and b"),
        (bytes(range(200)) * 3, "not a text file"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(content, message, write):
    with pytest.raises(es.EpispaceError, match=message):
        es.Contacts(write("log.csv", content))


def test_a_missing_file_suggests_its_neighbour(write):
    with pytest.raises(es.EpispaceError, match='no such file. Did you mean "office.csv"'):
        es.Contacts(write("office.csv", CLEAN).with_name("ofice.csv"))
