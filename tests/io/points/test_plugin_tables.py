"""The tables of TrackMate, MTrackJ, ImageJ's ROI Manager and their like."""

import numpy as np
import pytest

from yarntrack.io.names import Names
from yarntrack.io.points import read_points

EXPECTED = [[7, 4, 150.5, 20.25], [8, 5, 151, 21]]
TRACKMATE = (
    "LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
    "Label,Spot ID,Track ID,X,Y,Z,T,Frame\nLabel,Spot ID,Track ID,X,Y,Z,T,Frame\n"
    ",,,({0}),({0}),({0}),(sec),\n"
)
LIST = " ,Index,Name,Type,Group,X,Y,Width,Height,Points,Color,Fill,LWidth,Pos,C,Z,T\n"


@pytest.fixture
def read(tmp_path):
    """The rows that a text gives, and the notes on it."""

    def call(text, name="points.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        options = {"shape": (30, 300, 200), "voxel_size": (2, 0.5, 0.8), "axis": 0} | options
        points = read_points(tmp_path / name, notes=(notes := []), **options)
        return np.column_stack([points.yarn, points.position]), " ".join(notes)

    return call


@pytest.mark.parametrize(
    "text",
    [
        TRACKMATE.format("micron") + "ID1,1,7,16.2,75.25,0,0.4,4\nID2,2,8,16.8,75.5,0,0.5,5",
        TRACKMATE.format("µm") + "ID1,1,7,16.2,75.25,8,0,0\nID2,2,8,16.8,75.5,10,0,0",
        TRACKMATE.format("pixel") + "ID1,1,7,20.25,150.5,0,4,4\nID2,2,8,21,151,0,5,5",
        "yarn;z;y;x\n;px;mm;um\n7;4;0,07525;16,2\n8;5;0,0755;16,8",
        "Position X,Position Y,Position Z,Unit,TrackID\n16.2,75.25,8,µm,7\n16.8,75.5,10,µm,8",
        "Nr,TID,PID,x [pixel],y [pixel],t [sec],D2P\n1,7,1,20.25,150.5,4,0\n2,8,1,21,151,5,NA",
        "Nr,CID,TID,PID,x [um],y [um],z [um]\n1,1,7,1,16.2,75.25,8\n2,2,8,1,16.8,75.5,10",
        " ,Track n°,Slice n°,X,Y,Distance\n1,7,5,20.25,150.5,-1\n2,8,6,21,151,-1",
        " ,Trajectory,Frame,x,y,z\n1,7,4,20.25,150.5,0\n2,8,5,21,151,0",
    ],
)
def test_units_are_obeyed_and_track_ids_kept(text, read):
    assert np.allclose(read(text)[0], EXPECTED)


def test_trackmate_needs_the_voxel_size_and_may_have_loose_spots(read, refusal):
    text = TRACKMATE.format("micron") + "ID1,1,7,16,75,0,0,4\nID2,2,,80,75,0,0,4"
    assert read(text)[0].tolist() == [[-1, 4, 150, 100], [7, 4, 150, 20]]
    assert "is in micron" in refusal(read, text, voxel_size=None)


def test_the_same_track_id_in_two_clusters_is_two_yarns(read):
    table = "CID,TID,PID,x,y,t\n1,1,1,20,150,4\n2,1,1,90,150,4\n2,1,2,91,150,5"
    mdf = (
        "MTrackJ 1.5.1 Data File\nAssembly 1\nCluster 1\nTrack 1\nPoint 1 20 150 1 5 1\n"
        "Cluster 2\nTrack 1\nPoint 1 90 150 1 5 1\nPoint 2 91 150 1 6 1\nEnd of MTrackJ Data File\n"
    )
    for text, name in ((table, "points.csv"), (mdf, "tracks.mdf")):
        rows, _ = read(text, name, names=(names := Names()))
        assert rows[:, 1:].tolist() == [[4, 150, 20], [4, 150, 90], [5, 150, 91]]
        assert [names.of[yarn][8] for yarn in rows[:, 0]] == ["1", "2", "2"]


def test_the_roi_list_gives_centres_and_slices_from_zero(read, refusal):
    rows, notes = read(
        LIST + "1,0,0002-0023-0015,Oval,none,10,20,11,7,20,none,none,0,2,0,2,0\n"
        "2,1,7,Rectangle,none,40,130,10,8,4,none,none,0,3,0,0,0\n"
        "3,2,0004-0060-0150,Point,none,150,60,0,0,1,none,none,0,0,0,0,0\n"
    )
    assert (rows.tolist(), notes) == ([[-1, 1, 23, 15], [7, 2, 133.5, 44.5], [-1, 3, 60, 150]], "")
    assert "box" in read(LIST + "1,0,a,Polygon,none,40,30,11,7,4,none,none,0,2,0,2,0")[1]
    assert read("X,Y,Width,Height,Pos\n110,120,11,7,2")[0].tolist() == [[-1, 1, 123, 115]]
    assert ".zip" in refusal(read, LIST + "1,0,a,Point,none,40,30,11,7,4,none,none,0,2,0,2,0")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("BundleID,z,y,x\n7,4,150,20\n8,5,150,90", "BundleID is not used"),
        ("id,strand no,z,y,x\n1,7,4,150,20\n2,8,5,150,90", "by id, and strand no is not used"),
        ("yarn,z,y [a.u.],x\n7,4,150,20", "'a.u.'"),
        ("yarn,z,y,x\n,,(furlong),\n7,4,150,20", "'furlong'"),
        ("TID,x,y,t [sec]\n7,20,150,4", "as the slice, counted from 0"),
    ],
)
def test_no_id_and_no_unit_is_dropped_in_silence(text, said, read):
    assert said in read(text)[1]


def test_mixed_units_and_true_times_are_refused(read, refusal):
    assert "mixes mm and um" in refusal(read, "z,y,x,unit\n4,75,16,um\n0.01,0.07,0.02,mm")
    assert "holds times" in refusal(read, "TID,x,y,t [sec]\n7,20,150,0.4")
