import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from difflms_node.errors import InputError
from difflms_node.tables.table import Table, open_table
from difflms_node.tables.text import decode_lines

NAN = math.nan
ROWS = [[1.5, -2.0], [1020.25, 4.0], [0.125, 6.0]]


def table(text, **options):
    content = text if isinstance(text, bytes) else text.encode()
    return Table(decode_lines([content], "t.csv"), "t.csv", **options)


def by_row(text, names, **options):
    source = table(text, expect=names, **options)
    columns = source.indices(names)
    return [source.numbers(row, columns) for row in source]


def by_block(text, names, **options):
    source = table(text, expect=names, **options)
    columns = source.indices(names)
    blocks = ([source.column_numbers(block, c) for c in columns] for block in source.blocks())
    return [row for block in blocks for row in np.transpose(block).tolist()]


def read(text, names=("x", "y"), **options):
    rows = by_row(text, names, **options)
    np.testing.assert_equal(by_block(text, names, **options), rows)
    return rows


FORMS = {
    "plain": "x,y\n1.5,-2\n1020.25,4\n0.125,6",
    "semicolons": "x;y\n1,5;-2\n1020,25;4\n0,125;6\n",
    "grouped with points": "x;y\n1,5;-2\n1.020,25;4\n0,125;6\n",
    "grouped with spaces": "x;y\n1,5;\N{MINUS SIGN}2\n1\xa0020,25;4\n0,125;6\n",
    "grouped with commas": 'x,y\n1.5,-2\n"1,020.25",4\n0.125,6\n',
    "quoted decimal commas": '"x","y"\n"1,5","-2"\n"1020,25","4"\n"0,125","6"\n',
    "tabs": "x\tnote\ty\n1.5\t\t-2\n1020.25\ta b\t4\n0.125\t\t6\n",
    "aligned": "      x   y\n    1.5  -2\n1020.25   4\n  0.125   6\n",
    "aligned with decimal commas": "x y\n1,5 -2\n1020,25 4\n0,125 6\n",
    "aligned names": "site name  x  y\nNew York  1.5  -2\nRio  1020.25  4\nOslo  .125  6",
    "times": "time  x  y\n1/2/24 0:00  1.5  -2\n1/2/24 1:00  1020.25  4\n1/2/24 2:00  .125  6",
    "row names as R writes them": '"x" "y"\n"a" 1.5 -2\n"b" 1020.25 4\n"c" 0.125 6\n',
    "case, spaces and order": " Y , X \n-2 , 1.5\n4 , 1020.25\n6 , 0.125\n",
    "titles": "Log of x, north\nLatitude,52.1,\n\nn,x,y\n1,1.5,-2\n2,1020.25,4\n3,0.125,6\n",
    "metadata as wide as the rows": "Site,North\nHeight,12\nx,y\n1.5,-2\n1020.25,4\n0.125,6\n",
    "units": "x,y\nm/s,°C\n1.5,-2\n1020.25,4\n0.125,6\n",
    "units that are dashes": "x,y\n-,-\n1.5,-2\n1020.25,4\n0.125,6\n",
    "a commented header": "# made today\n# x y\n# m mm\n1.5 -2\n#9 9\n1020.25 4\n0.125 6\n",
    "Excel's hint": "sep=;\nx;y\n1,5;-2\n1020,25;4\n0,125;6\n",
    "blanks and trailing separators": "x,y,,\n\n1.5,-2,,\n,,,\n1020.25,4,,\n0.125,6,,\n,,,\n",
    "separators after the rows alone": "x,y\n1.5,-2,\n1020.25,4,\n0.125,6,\n",
    "files joined": "x,y\nm,s\n1.5,-2\n\ufeffx,y\nm,s\n1020.25,4\n0.125,6\n",
    "totals": "day,x,y\nMo,1.5,-2\nTu,1020.25,4\nWe,0.125,6\nTotal,1021.875,8\n",
    "a closing remark": "x,y\n1.5,-2\n1020.25,4\n0.125,6\nEnd of log\n",
    "a cell of two lines": 'x,note,y\n1.5,"a,\nb",-2\n1020.25,5" pipe,4\n0.125,,6\n',
    "aligned, with a decimal comma in each row": "x y n\n1,5 -2 a\n1020,25 4 b\n0,125 6 c\n",
    "exponents": "x,y\n15e-1,-2.\n1.02025D3,+4\n.125,6E0\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(form):
    assert read(FORMS[form]) == ROWS


@pytest.mark.parametrize(
    ("name", "page"), [("Höhe", "cp1252"), ("ветер", "cp1251"), ("温度", "gbk")]
)
def test_a_column_is_found_in_any_windows_code_page(name, page):
    assert read(f"x,{name}\n1,2\n".encode(page), [name]) == [[2]]


def test_columns_without_a_header_are_numbered():
    for text in ("1 21.5 23\n2 24.5 20\n", "Lab motes\n1 21.5 23\n2 24.5 20\n"):
        assert not table(text).has_header
        assert read(text, ["column2", "column3"]) == [[21.5, 23], [24.5, 20]]


def test_one_column_may_have_decimal_commas():
    assert read("delay\n1,5\n2\n3,25\n", ["delay"]) == [[1.5], [2], [3.25]]


def test_missing_words_and_numbers_are_nan():
    text = "x;y\n#N/A;1\n-200,0;MM\n;null\n-200;ERR\n2;inf\n"
    expected = [[NAN, 1], [NAN, NAN], [NAN, NAN], [NAN, NAN], [2, NAN]]
    np.testing.assert_equal(read(text, missing=["-200", "err"]), expected)


def test_units_are_known_above_a_row_that_is_mostly_missing():
    np.testing.assert_equal(read("x,y,z\nV,lux,A\nNA,7,NA\n"), [[NAN, 7]])


def test_a_last_line_that_was_cut_off_is_a_missing_row():
    np.testing.assert_equal(read("x,y,z\n1,2,3\n4,5"), [[1, 2], [NAN, NAN]])


def test_letter_case_tells_columns_apart_where_it_must():
    assert read("MM mm\n1 2\n", ["mm", "MM"]) == [[2, 1]]


def test_an_edge_list_keeps_its_first_row():
    for text in ("a,b\nb,x\n", "x,b,5\nb,c,6\n", "a b\nb c 5\n"):
        edges = table(text, expect=["from", "to", "x"], ragged=True)
        assert not edges.has_header
        assert [row.line for row in edges] == [1, 2]


def test_a_matrix_may_have_numbers_for_names():
    assert table(",7,8\n7,0,5\n8,5,0\n", header=True).columns == ("column1", "7", "8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n3,4o\n5,6", r"t\.csv, line 3, column 2 \(y\): '4o' is not a number"),
        ("x,y\n1,oops\n3,4\n5,6", r"line 2, column 2 \(y\): 'oops'"),
        ("x,y\nERR,ERR\n3,4\n5,6", r"line 2, column 1 \(x\): 'ERR'"),
        ("x,y\n1,2\n1_0,2\n", "'1_0' is not a number"),
        ("x,y\n1,2\n1e200,2\n", "line 3, column 1 .* too large"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "line 2, column 3: the row has 4 cells .* decimal comma"),
        ("x,y,z\n1,2,3\n1,3\n1,2,3\n", "line 3, column 3: the row has 2 cells"),
        ('x,y\n1,2\n"3,4\n5,6\n"7,8\n9,9\n', "line 3"),
        ("x\ty\n1,234\t2\n5\t6\n", "line 2, column 1 .* could be 1234 or 1.234"),
        ("x;y\n1.234;2,5\n5;6\n", "could be 1234 or 1.234"),
        ("x,y,y\n1,2,3\n", "could be the columns 2 .* and 3"),
        ("x,yy\n1,2\n", "no column 'y'. Did you mean 'yy'"),
        ("1,2\n3,4\n", "no header, so its columns are 'column1', 'column2'"),
        (" \n", "is empty"),
    ],
)
@pytest.mark.parametrize("reader", [by_row, by_block])
def test_what_is_wrong_or_ambiguous_is_placed(reader, text, message):
    with pytest.raises(InputError, match=message):
        reader(text, ["x", "y"])


def test_a_live_table_reads_no_further_than_its_row_and_outlives_a_bad_one():
    lines, faults = iter(["booting 2", "x;y", "V;A", "1,5;2", "7", "3;4", "unread"]), []
    live = Table(lines, "port", expect=["y"], on_fault=faults.append)
    rows = iter(live)
    assert [live.numbers(next(rows), [0, 1]) for _ in range(2)] == [[1.5, 2], [3, 4]]
    assert list(lines) == ["unread"]
    assert "port, line 5" in str(*faults)


@pytest.mark.parametrize(
    ("file", "column", "rows", "first"),
    [
        ("sensors/AirQualityUCI.csv", "CO(GT)", 9357, 2.6),
        ("sensors/46097.txt", "mm", 6490, 50),
        ("topologies/mote_locs.txt", "column2", 54, 21.5),
        ("latency/south_n8_v0_01.txt", "delay(ms)", 1026, 34),
    ],
)
def test_public_files_are_read_as_they_are(datasets, file, column, rows, first):
    source = open_table(datasets / file)
    values = [source.number(row, source.index(column)) for row in source]
    assert (len(values), values[0]) == (rows, first)


@st.composite
def written_tables(draw):
    """Numbers, and one of the ways in which a program might have saved them."""
    width = draw(st.integers(2, 5))
    cell = st.integers(-(10**6), 10**6).map(lambda n: n / 100) | st.just(NAN)
    rows = draw(st.lists(st.lists(cell, min_size=width, max_size=width), min_size=1, max_size=8))
    rows *= draw(st.sampled_from([1, 1, 1, 150]))
    separator, mark = draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]))
    quote, gap = draw(st.sampled_from(["", '"'])), draw(st.sampled_from(["NA", "NaN", "#N/A"]))
    tail = draw(st.sampled_from(["", separator]))

    def line(cells):
        return separator.join(f"{quote}{cell}{quote}" for cell in cells) + tail

    names = [f"c{k}é" for k in range(width)]
    lines = [*draw(st.lists(st.sampled_from(["Report", "", "# a, b; c"]), max_size=3)), line(names)]
    lines += [line(gap if v != v else f"{v}".replace(".", mark) for v in row) for row in rows]
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines)
    return (
        text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))),
        names,
        rows,
    )


@pytest.mark.long
@settings(max_examples=300)
@given(written_tables())
def test_any_table_is_read_back_exactly(written):
    content, names, rows = written
    np.testing.assert_equal(read(content, names), rows)


PIECES = [
    *'xy,,;\t \n\n\n\r"#%-.e_|\0é',
    "1",
    "23",
    "1,234",
    "NA",
    "x,y\n",
    "1,2\n",
    "Total",
    "```",
    "x:1 ",
    '{"x":1}',
    "10:00:00 -> ",
    "(1,2)",
    " V",
]
NOISE = st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=30).map("".join)


@pytest.mark.long
@settings(max_examples=500)
@given(NOISE, st.sampled_from([None, True, False]), st.booleans(), st.booleans())
def test_any_bytes_give_rows_or_a_clear_error(content, header, ragged, live):
    on_fault = [].append if live else None
    try:
        source = table(content, expect=["x"], header=header, ragged=ragged, on_fault=on_fault)
        for row in source:
            assert len(row.cells) == len(source.columns)
            assert not np.isinf(source.numbers(row, range(len(source.columns)))).any()
    except InputError as error:
        assert str(error).startswith("t.csv")


@pytest.mark.long
@settings(max_examples=500)
@given(NOISE.filter(lambda noise: isinstance(noise, str)))
def test_blocks_and_rows_agree_on_any_text(noise):
    outcomes = []
    for reader in (by_row, by_block):
        outcomes.append("refused")
        with suppress(InputError):
            outcomes[-1] = reader("x,y\n" + "1.5,2\n" * 3 + noise, ["x", "y"])
    np.testing.assert_equal(*outcomes)


def test_a_header_that_comes_again_in_another_order_is_followed():
    parts = ["x,y,at\n", "1,2,a\n" * 600, "at,y,x\n", "a,2,1\n" * 1200, "x,y,at\n", "1,2,a\n"]
    text = "".join(parts)
    assert read(text) == by_row(text, ("x", "y"), on_fault=pytest.fail) == [[1, 2]] * 1801
    blocks = table(text).blocks(containing="2")
    assert {tuple(row.cells) for block in blocks for row in block.rows()} == {("1", "2", "a")}
