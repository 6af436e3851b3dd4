import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pytest

import cfenv
from cfenv.cli import main
from cfenv.io import reading
from tests.io.samples import MATRIX, QUICK, SITES, as_text, facts, write_table

CLEAN = as_text(SITES).encode()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return stream.getvalue()


def tarred(data):
    stream, entry = io.BytesIO(), tarfile.TarInfo("sites.csv")
    entry.size = len(data)
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(data))
    return stream.getvalue()


def published(data):
    return zipped({"README.txt": "Masts", "a/Sites.CSV": data, "__MACOSX/a/._Sites.CSV": "\0"})


@pytest.fixture
def load(tmp_path):
    def load(data, gains=None, **options):
        (tmp_path / "sites").write_bytes(data)
        if gains is not None:
            options["gains"] = tmp_path / "gains"
            options["gains"].write_bytes(gains)
        return cfenv.load(tmp_path / "sites", config=QUICK, **options)

    return load


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, published])
def test_a_compressed_table_reads_like_a_plain_one_within_the_same_limit(load, pack, monkeypatch):
    gains = as_text(MATRIX).encode()
    assert facts(load(pack(CLEAN), pack(gains))) == facts(load(CLEAN, gains))
    with pytest.raises(ValueError, match="damaged or cut off"):
        load(pack(CLEAN)[:-9])
    monkeypatch.setattr(reading, "MAX_TABLE_BYTES", 1000)
    assert facts(load(pack(CLEAN.ljust(1000, b"\n")))) == facts(load(CLEAN))
    with pytest.raises(ValueError, match="when unpacked; the limit is 1,000"):
        load(pack(CLEAN.ljust(1001, b"\n")))


UNREAD = {
    r"holds 2 tables \(a.csv, b.csv\)": zipped({"a.csv": CLEAN, "b.csv": CLEAN}),
    "a tar archive": tarred(CLEAN),
    "Zstandard": b"\x28\xb5\x2f\xfd\0\0",
    "holds a MATLAB or Octave file": gzip.compress(b"MATLAB 5.0 MAT-file" + bytes(200)),
    "binary workbook": zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}),
}


@pytest.mark.parametrize("message", UNREAD)
def test_what_is_not_read_is_named(load, message):
    with pytest.raises(ValueError, match=message):
        load(UNREAD[message])


def test_a_strict_workbook_is_called_so(load, tmp_path):
    plain = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    strict = b"http://purl.oclc.org/ooxml/spreadsheetml/main"
    with zipfile.ZipFile(write_table(tmp_path / "sites.xlsx", SITES)) as book:
        parts = {name: book.read(name).replace(plain, strict) for name in book.namelist()}
    with pytest.raises(ValueError, match="saved as Strict Open XML"):
        load(zipped(parts))


def named(name, rows=SITES):
    return as_text(rows).replace("Söder", name).replace("ö", "o").replace("é", "e")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Şişli", "cp1254"), ("Київ", "cp1251"), ("表参道", "shift_jis"), ("通", "gbk")],
)
def test_an_encoding_applies_to_each_table_that_is_not_unicode(load, name, encoding):
    sites, gains = named(name), named(name, MATRIX)
    for saved in (encoding, "utf-16", "utf-8-sig"):
        network = load(sites.encode(encoding), gains.encode(saved), encoding=encoding)
        assert network.ap_names[0] == name
        assert not [note for note in network.notes if note.startswith("Read ")]


@pytest.mark.parametrize("name", ["Şişli", "Ğ"])
def test_utf_8_is_not_garbled_by_the_encoding_of_another_table(load, name):
    network = load(named(name).encode("cp1254"), named(name, MATRIX).encode(), encoding="cp1254")
    assert "Read gains as UTF-8, which it is, and not as cp1254." in network.notes


def test_a_wrong_or_missing_encoding_is_pointed_out(load):
    data = named("Şişli").encode("cp1254")
    assert any("--encoding" in note for note in load(data).notes)
    with pytest.raises(ValueError, match="line 2 is not utf-8 text"):
        load(data, encoding="utf-8")
    with pytest.raises(ValueError, match="encoding must be a name"):
        load(data, encoding="turkish")


@pytest.mark.parametrize(
    "line",
    [
        "solve sites.csv",
        "bench all-on --networks sites.csv",
        "sweep all-on --vary se=1,2 --networks sites.csv",
        "train --networks sites.csv",
    ],
)
def test_every_command_passes_the_encoding_on(line, tmp_path, monkeypatch, capsys):
    if line.startswith("train"):
        pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sites.csv").write_text(named("Şişli"), encoding="cp1254")
    assert main([*line.split(), "--encoding", "ascii"]) == 2
    assert "line 2 is not ascii text" in capsys.readouterr().err
