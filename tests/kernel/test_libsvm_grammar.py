"""What a line may hold, on both parsers; and that the two never disagree."""

import random
import struct
from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lambda_admm.core.kernel import fallback, native
from lambda_admm.core.kernel.libsvm_grammar import BadLine
from support.kernels import needs_native


def outcome(parse, text):
    try:
        return [array.tobytes() for array in parse(text)]
    except BadLine as error:
        return str(error), error.offset


@pytest.mark.parametrize(
    "text",
    [
        b"+1 0:.5 7:-3.\n-1\n",
        b"1.0 0:5e-1 7:-0.03E+2\r\n-1 \r\n",
        b"1 0:0.5 7:-3\r-1",
        b"\xef\xbb\xbf1 7:-3 0:+0.5\n\xef\xbb\xbf-1\n",
        b"# head\n\n \t\n  1\tqid:12\t0:0.5   000000000007:-3# 9:9 \xff\n-1 qid:-3 #\n# tail",
    ],
)
def test_spellings_of_the_same_rows(parser, text):
    assert [list(array) for array in parser(text)] == [[0, 2, 2], [0, 7], [0.5, -3], [1, -1]]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (b"1 7;0.5", 'expected index:value, found "7;0.5"'),
        *(
            (b"1 " + token, "expected index:value")
            for token in b"7: :1 7 -7:1 7.0:1 7:1:1 7:1,5 7:1_0".split()
        ),
        *(
            (b"1 7:" + number, "expected index:value")
            for number in b". - 1e 1e+ e5 0x10 1.2.3 --1 \0".split()
        ),
        (b"1 2:1 qid:3", "expected index:value"),
        (b"1 qid:", "expected index:value"),
        *(
            (b"1 7:" + number, "NaN or infinite")
            for number in b"nan NaN -inf Infinity 1e309 1e99999999999".split()
        ),
        (b"nan 7:1", "NaN or infinite"),
        (b"1 3:1 3:2", "index 3 occurs twice"),
        (b"1 3:1 9:1 1:1 3:2", "index 3 occurs twice"),
        (b"1,0 2:1", "Multilabel"),
        (b"yes 2:1", 'expected a numeric label, found "yes"'),
        (b" 2:1 3:1", "expected a numeric label"),
        (b"1 100000001:1", "past the limit of 100,000,000"),
        (b"1 18446744073709551617:1", "past the limit"),
        ("1 2:1".encode("utf-16"), "UTF-16"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        (b"1 2:\x1b[0m", r'found "2:\x1b[0m"'),
    ],
)
def test_refusals(parser, line, reason):
    message, offset = outcome(parser, b"1 100000000:1\n" + line + b"\n1 also bad\n")
    assert reason in message
    assert offset == 14


def hard_numbers():
    draw = random.Random(0)
    yield from ("0", "-0", "0e999", "1e-999", "0.000000000000000000000000e5", "9007199254740993", "1e23")
    yield from ("4.9e-324", "2.4703282292062327e-324", "2.2250738585072011e-308", "1.7976931348623157e308")
    yield from ("9999999999999999999e27", "18446744073709551616", "0." + "0" * 400 + "1e400", "1" + "0" * 300)
    for _ in range(3000):
        digits = str(draw.getrandbits(draw.randint(1, 75)))
        point = draw.randint(0, len(digits))
        yield f"{digits[:point]}.{digits[point:]}e{draw.randint(-35, 35)}"
        yield f"{draw.gauss():.{draw.randint(1, 19)}g}"
        yield f"{draw.randrange(2**52, 2**53)}.5"
    with localcontext(prec=2000):
        for _ in range(500):  # Midway between two doubles, and a hair to either side.
            low = struct.unpack("d", struct.pack("Q", draw.randrange(0x7FE << 52)))[0]
            middle = (Decimal(low) + Decimal(np.nextafter(low, np.inf))) / 2
            yield from (str(middle * (1 + Decimal(hair))) for hair in ("0", "1e-900", "-1e-900"))


def test_numbers_are_correctly_rounded(parser):
    numbers = list(hard_numbers())
    block = parser("".join(f"{number} 1:{number}\n" for number in numbers).encode())
    expected = np.array([float(number) for number in numbers]).view(np.int64)
    assert_array_equal(block.values.view(np.int64), expected)
    assert_array_equal(block.labels.view(np.int64), expected)


def test_long_unsorted_rows_keep_their_values(parser):
    order = np.random.default_rng(0).permutation(1000)
    block = parser(("1 " + " ".join(f"{j}:{-j}" for j in order)).encode())
    assert_array_equal(block.indices, np.arange(1000))
    assert_array_equal(block.values, -np.arange(1000))


@needs_native
def test_the_parsers_agree_on_damaged_text():
    draw = random.Random(0)
    pieces = [
        *(bytes([byte]) for byte in b"0123456789 \t\r\n:.+-eE#,\0\xff\xba/"),
        b"qid:",
        b"\xef\xbb\xbf",
        b"0" * 9,
    ]
    accepted = 0
    for _ in range(8000):
        text = bytearray(b"+1 qid:4 3:0.25 12:-1.5e-3 1234567:0.123456789012345678 # c\r\n-1 9:1 8:2\n0\n")
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(text))
            text[at : at + draw.randint(0, 2)] = draw.choice(pieces)
        text = bytes(text[: draw.randint(len(text) // 2, len(text))])
        expected = outcome(fallback.parse_libsvm, text)
        assert outcome(native.parse_libsvm, text) == expected, text
        accepted += isinstance(expected, list)
    assert 1000 < accepted < 7000
