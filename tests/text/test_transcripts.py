import json
import re
import unicodedata
from functools import partial
from itertools import repeat

import pytest

from taer_brain import InputError
from taer_brain.evaluation import scoring
from taer_brain.text.transcripts import read_transcripts, texts_beside
from tests.support import hiss, scripted, write

EXPECTED = {"a_1": "hello it's me", "b_2": "café no 5"}
FORMS = {
    "tabs": "a_1\tHello, it's me.\nb_2\tCafé; no 5\n".encode(),
    "bom and crlf": "\ufeffa_1\tHello, it's me.\r\nb_2\tCafé; no 5\r\n\r\n".encode(),
    "utf-16": "a_1\tHello, it's me.\r\nb_2\tCafé; no 5".encode("utf-16"),
    "joined files": "\ufeffa_1\tHello, it\u2019s me.\n\ufeffb_2\tCafé; no 5".encode(),
    "stated delimiter": "sep=;\na_1; Hello, it's me.\nb_2; Café, no 5\n".encode(),
    "text first, no header": "Hello, it's me.\ta_1\nCafé; no 5\tb_2\n".encode(),
    "text first, then files": '"Hello, it\'s me.",x y/a_1.wav\nCafé; no 5,x y/b_2.wav\n'.encode(),
    "empty first column": ";a_1;Hello, it's me.\n;b_2;Café no 5\n".encode(),
    "kaldi": "a_1 HELLO IT'S ME\nb_2 CAFÉ NO 5\n".encode(),
    "pipes": "a_1.wav|Hello, it's me.\nb_2.wav|Café; no 5\n".encode(),
    "csv": 'ID,Text\na_1,"Hello, it\'s me."\nb_2,Café; no 5\n'.encode(),
    "text first": 'text,id\n"Hello, it\'s me.",a_1\nCafé; no 5,b_2\n'.encode(),
    "unquoted csv": "a_1,Hello, it's me.\nb_2,Café; no 5\n".encode(),
    "spreadsheet": 'My test;;\nspeaker;sentence;file\nx;Hello, it\'s me.;a_1\ny;"Café; no 5";b_2\n;;\n'.encode(),
    "coqui": "wav_filename,wav_filesize,transcript\na_1.wav,557,hello it's me\nb_2.wav,12,café no 5\n".encode(),
    "audio path": "audio_path,duration,text\nc/a_1.wav,1.7,Hello, it's me\nc\\b_2.wav,2,café no 5\n".encode(),
    "common voice": (
        "client_id\tpath\tsentence_id\tsentence\tup_votes\n"
        'x\ta_1.mp3\t9f\t"Hello, it\'s me.\t2\nx\tb_2.mp3\t0c\tCafé no 5"\t3\n'
    ).encode(),
    "quotation over rows": 'a_1\t"Hello, it\'s me.\nb_2\tCafé; no 5"\n'.encode(),
    "line break in a cell": 'a_1\t"Hello,\nit\'s me."\nb_2\tCafé; no 5\n'.encode(),
    "ljspeech": "a_1|Hello, it's me.|Hello, it's me.\nb_2|Café #5|Café no 5\n".encode(),
    "hugging face": "file_name,label,transcription\ndata/a_1.flac,0,hello it's me\ndata/b_2.flac,1,café no 5".encode(),
    "speechbrain csv": "ID,duration,wav,spk,wrd\na_1,1,/d/x.wav,s,HELLO IT'S ME\nb_2,1,/d/y.wav,s,CAFÉ NO 5".encode(),
    "nemo": (
        b'{"audio_filepath": "/d/a_1.wav", "duration": 1.7, "text": "hello it\'s me"}\n'
        b'{"audio_filepath": "/d/b_2.wav", "duration": 2, "text": "caf\\u00e9 no 5"}\n'
    ),
    "speechbrain json": '{"a_1": {"words": "hello it\'s me"}, "b_2": {"words": "café no 5"}}'.encode(),
    "title": "Audio transcripts\ntext,id\nhello it's me,a_1\ncafé no 5,b_2".encode(),
    "open quote": "a_1\t\"Hello, it's me.\nb_2\tCafé; no 5\n".encode(),
}


def normalise(text):
    return " ".join(re.findall(r"[\w']+", text.lower().replace("\u2019", "'")))


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(tmp_path, form):
    (tmp_path / "texts").write_bytes(FORMS[form])
    texts = read_transcripts(tmp_path / "texts")
    assert {name: normalise(texts[name]) for name in EXPECTED} == EXPECTED


def test_a_folder_of_texts(tmp_path):
    (tmp_path / "a_1.txt").write_bytes(b"\xef\xbb\xbfHello,\r\nit's me.")
    (tmp_path / "b.trans.txt").write_text("b_2 CAFÉ NO 5\n", encoding="utf-8")
    assert {name: normalise(text) for name, text in read_transcripts(tmp_path).items()} == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1251", "Доброе утро всем"),
        ("gbk", "大家早上好"),
        ("cp1252", "El niño comió crème brûlée"),
        ("cp1252", "naïve \u201cquote\u201d"),
        ("cp1252", "costs £5"),
        ("cp1252", "l\u2019été à Noël"),
        ("cp1250", "zażółć gęślą"),
        ("iso-8859-2", "příliš žluťoučký"),
        ("windows-1253", "καλημέρα"),
        ("cp932", "おはよう"),
        ("cp850", "Grüße"),
        ("utf-16-le", "no mark"),
    ],
)
def test_another_encoding_is_never_guessed(tmp_path, encoding, text):
    (tmp_path / "x.trans.txt").write_bytes(f"a\t{text}\n".encode(encoding))
    (tmp_path / "b.txt").write_bytes(text.encode(encoding))
    beside = partial(texts_beside, [tmp_path / "b.wav"])
    for read in (partial(read_transcripts, tmp_path / "x.trans.txt"), partial(read_transcripts, tmp_path), beside):
        with pytest.raises(InputError, match=r"\.txt.*--encoding"):
            read()
        assert set(read(encoding=encoding).values()) == {text}


def test_a_byte_order_mark_beats_the_flag_and_an_unknown_name_is_refused(tmp_path):
    (tmp_path / "texts").write_bytes("a\tété".encode("utf-16"))
    assert read_transcripts(tmp_path / "texts", encoding="cp1252") == {"a": "été"}
    with pytest.raises(InputError, match="--encoding klingon is not known"):
        read_transcripts(tmp_path / "texts", encoding="klingon")


def test_the_audio_tells_names_from_texts_that_look_alike(tmp_path):
    table = write(tmp_path / "texts", "yes\tanna\n你好\tbob\n")
    assert read_transcripts(table, names=["bob"]) == {"anna": "yes", "bob": "你好"}
    assert read_transcripts(table, id_column="2") == {"anna": "yes", "bob": "你好"}


def test_an_unquoted_text_keeps_its_punctuation(tmp_path):
    for head in ("", "id,text\n", "A title\n"):
        table = write(tmp_path / "texts", f"{head}a,Well, it cost 1,000 euros.,,\nb,see abc.com.au\n")
        assert read_transcripts(table) == {"a": "Well, it cost 1,000 euros.", "b": "see abc.com.au"}


def test_the_encoding_and_the_columns_can_be_chosen(tmp_path):
    (tmp_path / "texts").write_bytes("kto;co;plik\nEwa;żółć;a.wav\n".encode("cp1250"))
    for text_column, id_column in (("co", "plik"), ("2", "3")):
        assert (
            read_transcripts(tmp_path / "texts", text_column=text_column, id_column=id_column, encoding="cp1250")["a"]
            == "żółć"
        )
    with pytest.raises(InputError, match="no column 4"):
        read_transcripts(tmp_path / "texts", text_column="4", encoding="cp1250")


@pytest.fixture
def evaluate(taer, tmp_path, monkeypatch):
    """Scores files of these names against a table, with a recogniser that always hears the same."""
    monkeypatch.setattr(scoring, "load_transcriber", lambda *_, **__: scripted(repeat("GOOD MORNING ALL")))

    def run(table, names, *flags):
        for name in names:
            write(tmp_path / "audio" / f"{name}.wav", hiss(800))
        inputs = ["--estimate", tmp_path / "audio", "--transcripts", write(tmp_path / "t.csv", table)]
        status, printed = taer("evaluate", *inputs, "--json", tmp_path / "r.json", *flags)
        if status:
            return printed
        return {name: own["wer"] for name, own in json.loads((tmp_path / "r.json").read_text())["files"].items()}

    return run


@pytest.mark.parametrize("start", ["é 1\t", "é 1,", "é 1, ", "é 1;", "é 1 ", "é 1.wav ", '"é 1" '])
@pytest.mark.parametrize(("in_table", "on_disk"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_names_match_with_spaces_and_in_either_unicode_form(evaluate, start, in_table, on_disk):
    table = unicodedata.normalize(in_table, f"{start}Good morning, all\n")
    assert evaluate(table, [unicodedata.normalize(on_disk, "é 1")]) == {"é 1": 0}


def test_a_file_never_gets_the_text_of_its_namesake(evaluate):
    assert evaluate("/data/one/a.wav\tgood morning all\n", ["one/a", "two/a"]) == {"one/a": 0}


def test_the_flag_chooses_the_text(evaluate):
    assert "--text-column" in evaluate("a,anna,good morning all\n", ["a"])
    assert evaluate("a,anna,good morning all\n", ["a"], "--text-column", 3) == {"a": 0}


def test_the_transcripts_are_not_overwritten(evaluate, tmp_path):
    assert "never overwritten" in evaluate("a,good\n", ["a"], "--csv", tmp_path / "new/../t.csv")
    assert (tmp_path / "t.csv").read_text() == "a,good\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\tx\na\ty", "two different"),
        ("yes\tutt1\nno\tutt2", "--text-column"),
        ("good morning\tanna\ngood night\tbob", "--text-column"),
        ("good day,a.wav\ngood night,b.wav\nwell, then,c.wav", "in quotes"),
        ("a\tp1\thello", "--text-column"),
        ("a|p1|hello there", "--text-column"),
        ("a.wav,55768,hello, there", "--text-column"),
        ("a1,557,hello\nb2,123,there", "--text-column"),
        ("a, p1, hello\nb, p2, there", "--text-column"),
        ("wav_filename,wav_filesize\na.wav,557", "--text-column"),
        ("id,text,transcription\na,yes,no", "--text-column"),
        ("id,text,speaker\na,yes, please,anna", "line 2"),
        ('z,"Wait.\na,good morning\nb,Enough."', "quotation"),
        ("\n", "no transcripts"),
    ],
)
def test_an_ambiguous_table_is_refused(tmp_path, content, message):
    (tmp_path / "texts").write_text(content)
    with pytest.raises(InputError, match=message):
        read_transcripts(tmp_path / "texts")
