"""Tables of points as people, spreadsheets, napari and Fiji write them."""

import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from yarntrack.errors import YarnTrackError
from yarntrack.io import limits
from yarntrack.io.names import Names
from yarntrack.io.points import cells, read_own_points, read_points, write_points
from yarntrack.yarns import NO_ID, Points

SHAPE = (1500, 300, 2000)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "mes points é.csv"

    def call(text, encoding="utf-8", **options):
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return read_points(path, **{"shape": SHAPE, "axis": 0} | options)

    return call


def rows_of(points):
    return np.column_stack([points.yarn, points.position]).tolist()


def hundredths(low, high):
    return st.integers(100 * low, 100 * high).map(lambda n: n / 100)


clean_rows = st.lists(
    st.tuples(
        st.integers(0, 3000), st.integers(0, 1499), hundredths(150, 299), hundredths(0, 1999)
    ),
    min_size=1,
    max_size=8,
    unique_by=lambda row: row[:2],
)


@given(
    rows=clean_rows,
    titles=st.sampled_from(
        [
            ("yarn", "z", "y", "x"),
            ("ID", "W", "U", "V"),
            ("Yarn id", "Z [px]", "Y (voxels)", "x_px"),
        ]
    ),
    order=st.permutations(range(4)),
    notation=st.sampled_from([",.", ",.,", ",,", ";,", ";,.", ";, ", ";.'", "\t.", "\t,", "|."]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    above=st.sampled_from(["", "sep=;\n", 'Pièce 7, "chaîne\n\n', "# x and y in voxels\n"]),
    blank=st.sampled_from([None, [], [""] * 4]),
)
def test_any_dress_gives_the_clean_result(
    read, rows, titles, order, notation, quoting, encoding, newline, above, blank
):
    delimiter, decimal, thousands = notation[0], notation[1], notation[2:]
    marks = str.maketrans({".": decimal, ",": thousands})
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerow(titles[at] for at in order)
    for row in rows:
        spelt = [f"{row[0]:,}", f"{row[1]:,}", f"{row[2]:,.2f}", f"{row[3]:,.2f}"]
        writer.writerow(spelt[at].translate(marks) for at in order)
        if blank is not None:
            writer.writerow(blank)
    points = read((above + text.getvalue()).replace("\n", newline), encoding)
    assert rows_of(points) == sorted(map(list, rows), key=lambda row: (row[1], row[0]))


@given(
    st.text('0123456789,,,;.-e"# \n\n\tyarnzx', max_size=60).map(str.encode)
    | st.binary(max_size=40)
)
def test_anything_is_refused_in_our_words_or_gives_sound_points(read, body):
    try:
        points = read(b"yarn,z,y,x\n1,2,3,4\n" + body)
    except YarnTrackError as error:
        assert error.__cause__ is None or isinstance(error.__cause__, csv.Error | UnicodeError)
    else:
        assert [1, 2, 3, 4] in rows_of(points)
        assert (np.abs(points.position - np.array(SHAPE) / 2) < np.array(SHAPE) / 2 + 4).all()


number = st.floats(-1e6, 1e6)


@given(
    st.lists(st.tuples(st.integers(-1, 10**12), number, number, number, st.floats()), max_size=6)
)
def test_our_own_tables_come_back_exactly(tmp_path_factory, rows):
    values = np.array(rows, float).reshape(-1, 5)
    points = Points(values[:, 0].astype(np.int64), values[:, 1:4], {"slice": values[:, 4]})
    write_points(path := tmp_path_factory.getbasetemp() / "own.csv", points)
    back = read_own_points(path, Names())
    assert rows_of(back) == rows_of(points)
    assert np.array_equal(back.extra["slice"], values[:, 4], equal_nan=True)


@pytest.mark.parametrize(
    "text",
    [
        "index,axis-0,axis-1,axis-2,id\n0.0,4.0,150.5,20.25,7.0\n1.0,5.0,151.0,21.0,8.0",
        "index,axis-0,axis-1,axis-2,axis-3\n0,7,4,150.5,20.25\n1,8,5,151,21",
        "track_id,t,y,x\n7,4,150.5,20.25\n8,5,151,21",
        "ID,T,Y,X\n7,4,150.5,20.25\n8,5,151,21",
        "Size,x,y,z\nyarn,z,y,x\n7,4,150.5,20.25\n8,5,151,21",
        "track_id,t,z,y,x\n7,4,0,150.5,20.25\n8,5,0,151,21",
        "track_id,t,z,y,x\n7,0,4,150.5,20.25\n8,1,5,151,21",
        ",y,x,frame,particle\n0,150.5,20.25,4,7\n1,151,21,5,8",
        "# yarn z y x\n7.000e+00 4.000e+00 1.505e+02 2.025e+01\n8   5  151 21",
        "yarn,slice,y,x\n7,4,150.5,20.25\n8,5,151,21\nTotal,9,301.5,41.25",
        "yarn,z,y,x,remark\n,px,px,px\n007,4,150.5,20.25,frayed, see photo\n'8,5,151,21",
        "yarn,z_mm,y (µm),x [mm]\n7,2,15050,5.0625\n8,2.5,15100,5.25",
        " ,Area,X,Y,Slice,Counter\n1,0,20.25,150.5,5,7\n2,44,21.5,151.5,6,8",
    ],
)
def test_other_programs_tables(read, text):
    points = read(text, voxel_size=(500, 100, 250))
    assert np.allclose(rows_of(points), [[7, 4, 150.5, 20.25], [8, 5, 151, 21]])


def test_three_decimals_on_a_small_slice_are_not_thousands(read):
    assert rows_of(read("yarn;z;y;x\n1;105;62,994;74,369")) == [[1, 105, 62.994, 74.369]]


def test_what_napari_itself_saves(tmp_path):
    from napari_builtins.io import napari_write_points

    position = np.array([[3, 10.5, 20.25], [3, 30, 40]])
    napari_write_points(str(tmp_path / "p.csv"), position, {"properties": {"yarn": ["A", "B"]}})
    names = Names()
    points = read_points(tmp_path / "p.csv", names=names)
    assert np.array_equal(points.position, position)
    assert [names.of[yarn] for yarn in points.yarn] == ["A", "B"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" ,X,Y,Slice\n1,900.5,200,1", [0, 200, 900.5]),
        (" \tLabel\tArea\tXM\tYM\tSlice\n1\tscan.tif:1\t30\t900.5\t200\t3", [2, 199.5, 900]),
        (" ,Label,X,Y,Slice\n1,s.tif,900,200,3\n2,Mean,900,200,3", [2, 200, 900]),
        (" ,X,Y\n1,900.5,200", [40, 200, 900.5]),
    ],
)
def test_fiji_counts_from_one_and_measures_areas_from_pixel_corners(read, text, expected):
    assert rows_of(read(text, z=40)) == [[NO_ID, *expected]]


def test_points_of_a_single_picture_lie_in_the_cut_along_the_axis(read):
    assert rows_of(read("y,x\n900,200", axis=2, z=40)) == [[NO_ID, 900, 200, 40]]


def test_a_label_that_many_points_share_is_no_id(read):
    points = read("z,y,x,label\n0,200,900,warp\n0,220,900,warp")
    assert points.yarn.tolist() == [NO_ID, NO_ID]


def test_a_name_has_one_id_in_every_file_and_encoding(read):
    names = Names()
    first = read("yarn;z;y;x\nchaîne 10;0;200;900\nchaîne 2;0;220;900", "cp1252", names=names)
    second = read(
        "id,z,y,x\nchai\u0302ne  10,9,200,900\n3.1,9,9,9\n3.10,9,50,50\n5,9,7,70", names=names
    )
    assert [names.of[yarn] for yarn in first.yarn] == ["chaîne 2", "chaîne 10"]
    assert [names.of.get(yarn, yarn) for yarn in second.yarn] == [5, "chaîne 10", "3.1", "3.10"]


def test_a_name_may_start_like_a_comment(read):
    points = read("yarn,z,y,x\n#A1,0,200,900\n# 2,0,220,900\n#done", names=(names := Names()))
    assert [names.of[yarn] for yarn in points.yarn] == ["#A1"]


def test_a_workbook_with_a_cover_sheet_and_a_title(tmp_path, refusal):
    book = openpyxl.Workbook()
    book.active.append(["Blade 7"])
    sheet = book.create_sheet("points")
    for row in (["Warp"], [], [None, "X", "Y", "Z", "Yarn"], [None, 1.125, "20,5", 3, 7.0]):
        sheet.append(row)
    book.save(path := tmp_path / "points.xlsx")
    assert rows_of(read_points(path)) == [[7, 3, 20.5, 1.125]]
    sheet.append([None, 4, None, 3, 8])
    book.save(path)
    assert "row 5" in refusal(read_points, path)


def many(row):
    return "yarn,z,y,x\n" + "\n".join(f"{n},{row(n)}" for n in range(10))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("yarn,z,y,x\n1,0,5,5\n\n2,0,,5", ["row 4", "under y is empty"]),
        ("yarn,z,y,x\n1,0,5,5\n2,0,5", ["row 3", "under x is empty"]),
        ("Title\nyarn,z,y,x\n1,0,5,5\n,0,9,5", ["row 4", "under yarn is empty"]),
        ("yarn,z,y,x\n1,0,nan,5", ["row 2", "'nan'"]),
        ("yarn,z,y,x,remark\n1,0,5,5,7,5,frayed", ["Row 2", "decimal commas"]),
        ("yarn,z,y,x\n1,0,5,5,7,5", ["Row 2", "decimal commas"]),
        ("yarn;z;y;x\n1;5;150;900\n2;5;150;1.200", ["row 3", "decimals or thousands"]),
        ("yarn;z;y;x\n1;1,200;150;900", ["row 2", "decimals or thousands"]),
        (
            "yarn,z,y,x\nA,7,5,5\nB,7,9,9\n\nA,7,6,6",
            ["Yarn A is twice on slice 7", "row 2 and row 5"],
        ),
        ("yarn,z,y,x\n1,0,5,5\n\n2,0,400,5", ["row 4", "y = 400", "outside the scan"]),
        (many(lambda n: f"0,{100 * n},20"), ["row 6", "y and x swapped"]),
        (many(lambda n: f"{1500 - n},200,20"), ["row 2", "from 0, not from 1"]),
        (many(lambda n: f"0,{28 + 2.1 * n},70.5"), ["row 2", "millimetres"]),
        (many(lambda n: f"{14 * n + 0.3},200.4,900"), ["row", "--axis 2"]),
        ("yarn,z,y_mm,x\n1,0,5,5", ["y_mm", "voxel size"]),
        (" ,X,Y,Slice\n1,5,5,0", ["Row 2", "Slice below 1"]),
        (" ,X,Y\n1,5,5", ["--start-slice"]),
        ("yarn,z,y\n1,5,5", ["no x"]),
        ("yarn,z,y,x,X\n1,0,5,5,6", ["two columns"]),
        ("1,0,5,5", ["no row that names its columns"]),
        ("yarn,z,y,x\n", ["no points"]),
        ("", ["empty"]),
        (b"\xd0\xcf\x11\xe0 an old workbook", [".xlsx"]),
    ],
)
def test_what_is_wrong_is_named_with_its_row(read, refusal, text, said):
    message = refusal(read, text)
    assert all(words in message for words in said), message


def test_what_was_assumed_is_told(read):
    notes = []
    points = read("yarn,y,x\n1,200,900\nsee the photo\n1,200,900", z=3, notes=notes)
    assert rows_of(points) == [[1, 3, 200, 900]]
    assert [("skipped: 3" in notes[0]), ("slice 3" in notes[1]), ("row 4" in notes[2])] == [
        True
    ] * 3


def test_a_large_table_takes_the_fast_reader_and_a_huge_one_is_refused(read, monkeypatch, refusal):
    text = many(lambda n: f"{n},200.125,{90 * n}")
    expected = rows_of(read(text))
    monkeypatch.setattr(cells, "_LARGE", 0)
    assert rows_of(read(text)) == expected
    assert "row 12" in refusal(read, text + "\n5,5")
    monkeypatch.setattr(limits, "TABLE_BYTES", 10)
    assert "past the limit" in refusal(read, text)
