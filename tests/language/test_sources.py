import codecs
import io
import os

import pytest

from smc.errors import LimitError, ParseError
from smc.language import clean, decode, read_source, read_stream
from smc.language.limits import MAX_FILE_BYTES
from tests.language.helpers import formula, load, refusal

TEXT = 'ctmc // café – “x”\nmodule m\n x : [0..1];\nendmodule\nlabel "arrêt" = x=1;\n'
PLAIN = TEXT.replace("–", "-").replace("“", '"').replace("”", '"')


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (codecs.BOM_UTF32_BE, "utf-32-be"),
        (b"", "cp1252"),
    ],
)
def test_every_encoding_and_line_end_gives_the_same_text(mark, encoding, ending):
    assert decode(mark + TEXT.replace("\n", ending).encode(encoding), "m").text == PLAIN


def test_a_stray_windows_byte_does_not_spoil_the_utf8_around_it():
    assert decode("x≥1 // ".encode() + b"caf\xe9 \x81", "m").text == "x>=1 // café \ufffd"


def test_typographic_characters_mean_the_plain_ones():
    typed = "P≥0.5\xa0[ F≤2×3 “full” ∧ ¬（x≠−1）\u200b ]"
    assert formula(typed) == formula('P>=0.5 [ F<=6 "full" & x=-1 ]')
    model = load("ctmc module m x:[0..1]; [] x=0 → 2:(x’=1); endmodule\x1a")
    assert model.events == load("ctmc module m x:[0..1]; [] x=0 -> 2:(x'=1); endmodule").events


def test_accents_match_however_they_are_composed():
    assert clean('"arre\u0302t"', "p").text == '"arrêt"'


def test_a_superscript_is_refused_rather_than_read_as_a_digit():
    assert "SUPERSCRIPT TWO" in refusal(formula, "2² > 5").message


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x7fELF\x02\x01\x01" + bytes(9), "not a text file"),
        (b"{\\rtf1\\ansi ctmc}", "RTF"),
        (b"PK\x03\x04abc", "word processor"),
        ("ctmc".encode("utf-16")[:-1], "UTF-16"),
    ],
)
def test_what_is_not_text_is_named(data, cause):
    error = refusal(decode, data, "m.ctmc")
    assert isinstance(error, ParseError)
    assert cause in error.message and "m.ctmc" in error.message


def test_files_are_read_by_any_name(tmp_path):
    path = tmp_path / "mon modèle.ctmc"
    path.write_bytes(TEXT.encode("utf-16"))
    source = read_source(path)
    assert (source.name, source.text) == (str(path), PLAIN)


def test_unreadable_paths(tmp_path):
    assert "no such file" in refusal(read_source, tmp_path / "absent").message
    assert "folder" in refusal(read_source, tmp_path).message
    assert "cannot read" in refusal(read_source, "a\0b").message
    assert "cannot read" in refusal(read_source, tmp_path / ("n" * 5000)).message


def test_the_size_limit_is_exact():
    assert len(read_stream(io.BytesIO(b" " * MAX_FILE_BYTES), "m").text) == MAX_FILE_BYTES
    assert isinstance(
        refusal(read_stream, io.BytesIO(b" " * (MAX_FILE_BYTES + 1)), "m"), LimitError
    )


@pytest.mark.skipif(not os.path.exists("/dev/zero"), reason="needs an endless file")
def test_an_endless_file_is_refused():
    assert isinstance(refusal(read_source, "/dev/zero"), LimitError)
