import pytest

import cfenv

CLEAN = '# Söder\naps = 9\nlayout = "random"\nside_m = 1500.5\n'
SAVED = [
    CLEAN.encode("utf-8-sig"),
    CLEAN.encode("utf-16"),
    CLEAN.encode("cp1252"),
    CLEAN.replace("\n", "\r").encode(),
    CLEAN.replace("\n", "  \r\n\r\n\t").encode(),
    CLEAN.upper().encode(),
    CLEAN.replace('"random"', "\u00a0“random”").encode(),
    CLEAN.replace("layout", "[placement]\nlayout").encode(),
]


@pytest.mark.parametrize("content", SAVED)
def test_toml_as_people_save_it_reads_like_a_clean_file(tmp_path, content):
    (tmp_path / "c.toml").write_bytes(content)
    expected = cfenv.Config(aps=9, layout="random", side_m=1500.5)
    assert cfenv.load_config(tmp_path / "c.toml") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("antenas = 2", "unknown key 'antenas': did you mean 'antennas'"),
        ("aps = 4\nside_m = 1,5\n", "line 2.*decimal point"),
        ("aps = 4\nAPs = 5", "'aps' is given twice"),
        ('layout = "gr', "cut off"),
        ("side_m = nan", "side_m = nan"),
        ("aps = " + "[" * 5000, "nested too deeply"),
        ("#" * 2**21, "too large"),
    ],
    ids=range(7),
)
def test_a_fault_is_named_with_its_file(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(ValueError, match=rf"c\.toml: .*{message}"):
        cfenv.load_config(tmp_path / "c.toml")


def test_a_misspelt_preset_gets_the_nearest_one():
    with pytest.raises(ValueError, match="did you mean 'medium'"):
        cfenv.load_config("medum")
