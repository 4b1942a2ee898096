import csv
import io
import pickle
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from survformula.report import Summary, Table, html_card
from survformula.report.latex_escape import escape

AWKWARD = [
    "<script>alert(1)</script>",
    "a_b % & ^ ~ < > | \\ # {x} $y$",
    "[first]",
    "*star",
    "β–é Ångström χ² ≤ 5 µg",
    "=1+1",
    "@SUM(A1)",
    "-x",
    " +x",
    "a;=1+1",
    'a "b", `c`',
    "年齢",
]


def coefficients(names, coef=0.5, se=0.2):
    columns = {"coef": coef, "se": se, "z": coef / se, "p": 0.012419, "HR": np.exp(coef)}
    limits = {"lower 95%": np.exp(coef - 1.96 * se), "upper 95%": np.exp(coef + 1.96 * se)}
    return pd.DataFrame(columns | limits, index=names)


def everywhere(text):
    """Return a summary with the text in each of ten places."""
    frame = pd.DataFrame({text: [text], "x": [-1.5]}, index=pd.Index([text], name=text))
    return Summary(text, {text: text}, [Table(frame, text)], notes=[text], warnings=[text])


def last_row(frame):
    return Table(frame).as_text().splitlines()[-2].split()


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_text_layout():
    summary = Summary(
        "Cox model",
        {"Rows": "416", "Ties": "Efron"},
        [Table(coefficients(["age", "a_name_too_long_for_its_column"]), "Coefficients")],
        notes=["A note."],
        warnings=["Take care."],
    )
    numbers = "0.5000  0.2000  2.50  0.0124  1.649      1.114      2.440"
    assert summary.as_text().splitlines() == [
        "Cox model",
        "=" * 80,
        "Rows:  416",
        "Ties:  Efron",
        "",
        "Coefficients",
        "coef      se     z       p     HR  lower 95%  upper 95%".rjust(80),
        "-" * 80,
        "age" + numbers.rjust(77),
        "a_name_too_long_for_its_column",
        numbers.rjust(80),
        "-" * 80,
        "",
        "Warning: Take care.",
        "Note: A note.",
    ]
    assert str(summary) == repr(summary) == pickle.loads(pickle.dumps(summary)).as_text()
    assert summary._repr_html_() == summary.as_html()


@pytest.mark.parametrize("length", [1, 14, 27, 29, 50, 73, 79])
def test_text_fits_80_columns_and_keeps_names_whole(length):
    name = "q" * length
    text = everywhere(name).as_text()
    assert max(map(len, text.splitlines())) <= 80
    assert text.count(name) >= 10


def test_columns_close_up_to_keep_a_name_beside_its_numbers():
    lines = Table(coefficients(["cause[progression]:sex[T.M]"])).as_text().splitlines()
    numbers = "0.5000 0.2000 2.50 0.0124 1.649     1.114     2.440"
    assert lines[2] == f"cause[progression]:sex[T.M] {numbers}"


def test_a_wide_table_is_split_and_loses_nothing():
    frame = pd.DataFrame(np.arange(60).reshape(2, 30) + 1000, index=["a", "b"]).add_prefix("col")
    lines = Table(frame).as_text().splitlines()
    assert max(map(len, lines)) <= 80
    for name, row in frame.iterrows():
        shown = [cell for line in lines if line.startswith(name) for cell in line.split()[1:]]
        assert shown == [str(value) for value in row]


def test_long_prose_is_wrapped():
    text = everywhere(" ".join(["word"] * 40)).as_text()
    assert max(map(len, text.splitlines())) <= 80
    # The table is split in two, and each part repeats the names of the index and the row.
    assert text.count("word") == 12 * 40


def test_wide_characters_keep_columns_aligned():
    lines = Table(pd.DataFrame({"n": [1, 2]}, index=["年齢", "abcd"])).as_text().splitlines()
    assert lines[2:4] == ["年齢  1", "abcd  2"]


def test_each_kind_of_column():
    frame = pd.DataFrame(
        {
            "n": pd.array([123456789], dtype="Int64"),
            "gap": pd.array([None], dtype="Float64"),
            "code": ["007"],
            "flag": [True],
            "p (sup)": [0.0],
            "tiny": [1.234e-9],
        }
    )
    assert last_row(frame) == ["123456789", "NA", "007", "True", "<1e-16", "1.23e-09"]


def test_a_narrow_interval_gets_the_digits_that_tell_its_limits_apart():
    frame = coefficients(["x"], coef=3e-5, se=1e-5).iloc[:, -3:]
    assert last_row(frame) == ["x", "1.000030", "1.000010", "1.000050"]


def test_levels_and_repeated_column_names():
    index = pd.MultiIndex.from_tuples([("f", 365.25)], names=["sex", "time"])
    frame = pd.DataFrame([[1, 2]], index=index, columns=["n", "n"])
    assert last_row(frame) == ["f,", "365.25", "1", "2"]
    assert Table(frame).as_csv() == "sex,time,n,n\nf,365.25,1,2\n"


def test_control_characters_cannot_break_a_row():
    assert last_row(pd.DataFrame({"n": [1]}, index=["a\nb\x1b"])) == ["a", "b\\x1b", "1"]


def test_empty_tables_are_left_out():
    summary = Summary("Title", {}, [Table(coefficients([]), "Nothing")])
    assert summary.tables == []
    for write in (summary.as_text, summary.as_html, summary.as_latex, summary.as_csv):
        assert "Title" in write()
        assert "Nothing" not in write()


@pytest.mark.parametrize("text", AWKWARD)
def test_html_shows_text_as_text(text):
    page = Page(everywhere(text).as_html())
    assert page.text.count(text) == 10
    assert page.tags - {"span"} == Page(everywhere("plain").as_html()).tags


def test_html_takes_the_colours_of_the_page():
    found = re.findall(r"(?:color|background):([^;\"]+)", everywhere("x").as_html())
    assert set(found) == {"inherit", "none"}


def test_a_card_shows_only_the_ends_of_a_long_frame():
    frame = pd.DataFrame({"n": np.arange(100_000)})
    text = Page(html_card("<b>", {"Level": "95%"}, frame)).text
    for expected in ("<b>", "95%", "…", "99999", "100,000 rows"):
        assert expected in text
    assert len(text) < 200


@pytest.mark.parametrize("text", AWKWARD)
def test_csv_holds_no_formula(text):
    written = everywhere(text).as_csv()
    cells = [cell for row in csv.reader(io.StringIO(written)) for cell in row]
    assert [cell.replace("'", "") for cell in cells].count(text) == 10
    pieces = [piece.strip() for cell in cells for piece in cell.split(";")]
    assert [piece for piece in pieces if piece.startswith(tuple("=+-@"))] == ["-1.5"]


def test_csv_reads_back_unrounded():
    frame = coefficients(["a", "b, c"], coef=np.array([-1 / 3e9, np.nan]))
    stream = io.StringIO(Table(frame).as_csv())
    read = pd.read_csv(stream, index_col=0)
    pd.testing.assert_frame_equal(read, frame, rtol=1e-14, atol=0)


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a_b 5%", r"a\_b 5\%"),
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("[a]*", "{[}a]{*}"),
        ("a--b", "a-{}-b"),
        ("é", r"\'{e}"),
        ("e\u0301", r"\'{e}"),
        ("µ", r"\ensuremath{\mu}"),
        ("中", "{[U+4E2D]}"),
    ],
)
def test_latex_escapes(text, latex):
    assert escape(text) == latex


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_latex_compiles_and_fits_the_page(tmp_path):
    alphabet = [chr(code) for code in [*range(0x400), *range(0x1E00, 0x2300)]]
    parts = [everywhere(text) for text in [*AWKWARD, "long name " * 12]]
    parts += [
        Table(coefficients(AWKWARD * 8)),
        Table(coefficients(["cause[progression]:sex[T.M]"])),
        Summary("No spaces", {"Formula": "+".join(["log(protime)"] * 12)}, []),
        Table(pd.DataFrame(np.full((2, 30), -0.1234))),
        Summary("Alphabet", {}, [], notes=[" ".join(alphabet)]),
    ]
    body = "".join(part.as_latex() for part in parts)
    source = f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}"
    (tmp_path / "report.tex").write_text(source, encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "report.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout
