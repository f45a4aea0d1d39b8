import unicodedata

import pytest

from nodes.community import values
from nodes.community.values import normal_name, require_normal


def test_a_character_that_unicode_14_lacks_is_left_as_it_is():
    """Python 3.12 and later would fold U+1E030 to a Cyrillic letter."""
    name = normal_name("Straße \U0001e030 ＡＢ", "service")
    assert name == "strasse \U0001e030 ab"
    assert require_normal([name], "service") == [name]


@pytest.mark.skipif(unicodedata.unidata_version != "14.0.0", reason="needs Python 3.11's Unicode")
def test_the_list_of_unassigned_characters_is_that_of_unicode_14():
    every = "".join(map(chr, range(0x110000)))
    listed = "".join(values._unassigned().findall(every))
    assert listed == "".join(c for c in every if unicodedata.category(c) == "Cn")
