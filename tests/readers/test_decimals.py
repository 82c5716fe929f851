import random
import struct
from decimal import Decimal, localcontext

import numpy as np
import pytest

from slores_ooc.readers.text.decimals import EXACT, NO_NUMBER, parse_decimal


def parse(word, mark="."):
    return parse_decimal(np.frombuffer(f"{word} ".encode(), np.uint8), 0, ord(mark))


def spellings(seed, count):
    """Random doubles in the usual formats, and digits at and around the midpoints between doubles."""
    rng = random.Random(seed)
    with localcontext(prec=800):
        for _ in range(count):
            value = rng.uniform(-1, 1) * 10.0 ** rng.choice([0, 0, rng.randint(-30, 30), rng.randint(-320, 307)])
            midpoint = (Decimal(value) + Decimal(float(np.nextafter(value, np.inf)))) / 2
            yield from (repr(value), f"{value:.18e}", f"{value:.6g}", f"{value:.25f}", str(rng.getrandbits(70)))
            yield from (f"{midpoint:.{digits}e}" for digits in (16, 17, 18, 19, 20, 40))


def test_what_is_called_exact_is_the_nearest_double():
    words = [*spellings(0, 4000), "9007199254740993", "1e23", "-0", "0e999", "5e-324", "1.e2", "+.5", "0" * 40 + "1"]
    exact = 0
    for word in words:
        found, value, end = parse(word)
        assert found != NO_NUMBER and end == len(word), word
        if found == EXACT:
            assert struct.pack("d", value) == struct.pack("d", float(word)), word
            exact += 1
    assert exact > len(words) / 2


def test_ordinary_doubles_rarely_need_python():
    values = np.random.default_rng(0).normal(size=3000).tolist()
    assert sum(parse(repr(value))[0] != EXACT for value in values) < 30


@pytest.mark.parametrize("word", ["", "-", ".", "e5", "1e", "1e+", "nan", "--1"])
def test_no_number(word):
    assert parse(word)[0] == NO_NUMBER


def test_decimal_comma():
    assert parse("-1,5e1", ",") == (EXACT, -15.0, 6)
