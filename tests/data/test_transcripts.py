import pytest

from taer_brain import InputError
from taer_brain.data.transcripts import read_transcripts
from taer_brain.evaluation.words import normalise

EXPECTED = {"a_1": "hello it's me", "b_2": "café no 5"}
FORMS = {
    "tabs": "a_1\tHello, it's me.\nb_2\tCafé; no 5\n".encode(),
    "bom and crlf": "\ufeffa_1\tHello, it's me.\r\nb_2\tCafé; no 5\r\n\r\n".encode(),
    "utf-16": "a_1\tHello, it's me.\r\nb_2\tCafé; no 5".encode("utf-16"),
    "windows-1252": "a_1\tHello, it\u2019s me.\nb_2\tCafé; no 5".encode("cp1252"),
    "kaldi": "a_1 HELLO IT'S ME\nb_2 CAFÉ NO 5\n".encode(),
    "pipes": "a_1.wav|Hello, it's me.\nb_2.wav|Café; no 5\n".encode(),
    "csv": 'ID,Text\na_1,"Hello, it\'s me."\nb_2,Café; no 5\n'.encode(),
    "text first": 'text,id\n"Hello, it\'s me.",a_1\nCafé; no 5,b_2\n'.encode(),
    "unquoted csv": "a_1,Hello, it's me.\nb_2,Café; no 5\n".encode(),
    "spreadsheet": 'My test;;\nspeaker;sentence;file\nx;Hello, it\'s me.;a_1\ny;"Café; no 5";b_2\n;;\n'.encode(),
    "open quote": "a_1\t\"Hello, it's me.\nb_2\tCafé; no 5\n".encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(tmp_path, form):
    (tmp_path / "texts").write_bytes(FORMS[form])
    assert {name: normalise(text) for name, text in read_transcripts(tmp_path / "texts").items()} == EXPECTED


def test_a_folder_of_texts(tmp_path):
    (tmp_path / "a_1.txt").write_bytes(b"\xef\xbb\xbfHello,\r\nit's me.")
    (tmp_path / "b.trans.txt").write_text("b_2 CAFÉ NO 5\n", encoding="utf-8")
    assert {name: normalise(text) for name, text in read_transcripts(tmp_path).items()} == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"), [("a\tx\na\ty", "two different"), ("a\tp1\thello", "header row"), ("\n", "no transcripts")]
)
def test_an_ambiguous_table_is_refused(tmp_path, content, message):
    (tmp_path / "texts").write_text(content)
    with pytest.raises(InputError, match=message):
        read_transcripts(tmp_path / "texts")
