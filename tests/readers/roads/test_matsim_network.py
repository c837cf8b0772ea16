import gzip

import pytest

import epispace as es
from epispace.readers.roads.read import read_roads
from support import shared

NETWORK = """<?xml version="1.0"?>
<!DOCTYPE network SYSTEM "network_v2.dtd">
<network>
<attributes><attribute name="coordinateReferenceSystem">EPSG:25832</attribute></attributes>
<nodes><node id="a" x="0" y="0"/><node id="b" x="500" y="0"/></nodes>
<links>
<link id="1" from="a" to="b" length="500" freespeed="10" permlanes="1.5" modes="car, pt"/>
<link id="2" from="b" to="a" length="500" freespeed="Infinity" permlanes="9999" modes="pt,rail"/>
<link id="3" from="b" to="a" length="520" freespeed="4" permlanes="1" modes="bike"/>
</links>
</network>
"""


def test_equil():
    roads = read_roads(shared("roads/matsim_equil/network.xml"))
    assert (roads.counts["nodes"], roads.counts["links"], roads.links.height) == (15, 23, 23)
    assert roads.links.row(0) == ("1", 0, 1, 10_000, 27.78, 1, True, True)
    assert not roads.remarks.notices and roads.projection is None


def test_modes_and_the_crs(write):
    roads = read_roads(write("any.name", gzip.compress(NETWORK.encode())))
    assert roads.links["cars"].to_list() == [True, False, False]
    assert roads.links["walkers"].to_list() == [True, False, True]
    assert (roads.links["lanes"][0], roads.projection.code) == (2, 25832)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('length="520"', 'length="far"', 'line 9: `length` is "far"'),
        (' x="500"', "", "line 5: this <node> has no `x`"),
        ("</network>", "", "damaged or cut short"),
        ('SYSTEM "network_v2.dtd"', '[<!ENTITY a "b">]', "line 2: it declares XML entities"),
        ("<link ", "<other ", "it has no links"),
    ],
)
def test_bad_networks_are_refused_by_name(write, old, new, message):
    with pytest.raises(es.EpispaceError, match=message):
        read_roads(write("network.xml", NETWORK.replace(old, new)))


def test_a_download_that_broke_off(write):
    with pytest.raises(es.EpispaceError, match="cannot be unpacked"):
        read_roads(write("network.xml.gz", gzip.compress(NETWORK.encode())[:-20]))
