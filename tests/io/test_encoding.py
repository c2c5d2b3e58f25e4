import pandas as pd
import pytest

from spline_inference.core.errors import InputError
from spline_inference.io import encoding as encoding_module
from spline_inference.io.reading import ReadOptions, read_table

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(content)
        frame, notes = read_table(str(tmp_path / "table"), ["city", "y"], ReadOptions(**options))
        return list(frame["city"]), notes

    return read


def text_of(cities):
    return pd.DataFrame({"city": cities, "y": 1.5}).to_csv(index=False, lineterminator="\r\n")


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
@pytest.mark.parametrize(
    "cities",
    [["Besançon"], ["Zürich", "São Paulo", "Århus"] * 20, ["Oslo"] * 20_000 + ["Málaga"]],
    ids=["one row", "many accents", "a late accent"],
)
def test_the_encoding_is_found_and_named_unless_it_is_utf8(read, cities, encoding):
    found, notes = read(text_of(cities).encode(encoding))
    assert found == cities
    named = [f"The text was read as {encoding}, not UTF-8; --encoding names another."]
    assert notes == ([] if encoding.startswith("utf-8") else named)


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("size", range(400, 424, 2))
def test_the_sample_does_not_end_within_a_character(read, monkeypatch, encoding, size):
    monkeypatch.setattr(encoding_module, "_SAMPLE_BYTES", size)
    cities = ["Москва", "東京", "Oslo 😊"] * 20
    assert read(text_of(cities).encode(encoding))[0] == cities


@pytest.mark.parametrize("encoding", ["cp1251", "cp932", "utf-32"])
def test_the_flag_serves_other_encodings(read, encoding):
    assert read(text_of(["Москва"]).encode(encoding), encoding=encoding) == (["Москва"], [])


@pytest.mark.parametrize(
    "content",
    [text_of(["Oslo"]).encode("utf-32"), text_of(["Zürich"] * 20_000).encode() + b"K\xf6ln,2\n"],
    ids=["another encoding", "two encodings"],
)
def test_text_that_cannot_be_read_names_the_flag(read, content):
    with pytest.raises(InputError, match="--encoding"):
        read(content)
