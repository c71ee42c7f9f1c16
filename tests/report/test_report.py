import re
import shutil
from html.parser import HTMLParser

import numpy as np

import yarntrack
from yarntrack import Points, Project, Tracks
from yarntrack.report import solid_pictures
from yarntrack.report.markup import document
from yarntrack.segmentation.tiled_labels import TiledLabels


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += f"{data}|"


def test_the_report_needs_no_other_file(finished):
    page = Page(finished / "report.html")
    assert len(page.addresses) >= 8
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert not {"script", "link"} & set(page.tags)
    assert "from which the model was also learnt" in page.text


def test_the_table_and_the_list_show_a_lost_yarn(copied, sample_folder):
    project = yarntrack.prepare(copied, reference=sample_folder / "reference.csv", complete=[75])
    tracks = project.tracks()
    project.save_tracks(tracks.replaced([tracks[12].between(0, 60)]))
    text = Page(yarntrack.write_report(project)).text
    assert "|75|59|0|1|0.983|0.992|0.983|1.000|" in text
    assert re.search(r"\|100\|59\|\W\|1\|0.983\|\W\|\W\|\W\|", text)
    assert "|12|12|60%|75|" in text


def test_without_a_reference_it_shows_confidence(copied):
    project = Project.open(copied)
    project.save_points("annotations", Points())
    tracks = project.tracks()
    tracks[31].confidence[40:70] = 0.05
    project.save_tracks(tracks)
    text = Page(yarntrack.write_report(project)).text
    assert "There is no reference" in text
    assert re.search(r"Check these yarns first.*?Slices\|31\|0.050\|", text, re.S)


def test_a_project_with_no_tracks_left_still_has_a_report(copied):
    project = Project.open(copied)
    project.save_tracks(Tracks.of())
    assert "|0|yarns tracked|" in Page(yarntrack.write_report(project)).text


def test_a_file_name_in_an_old_encoding_can_be_written():
    assert b"<h1>pi?ce</h1>" in document("pi\udce8ce").encode()


def test_names_stay_text(finished, sample, sample_folder, tmp_path):
    name = "<b>left & right"
    scan = shutil.copy(sample_folder / "scan.tif", tmp_path / "R&amp;D é.tif")
    rows = "".join(f"{name},{z},5,5\n" for z in (0, 50))
    (tmp_path / "named.csv").write_text(f"yarn,z,y,x\n{rows}")
    project = yarntrack.prepare(scan, tmp_path / "run", reference=tmp_path / "named.csv")
    project.save_model(Project.open(finished).model())
    project.save_tracks(sample.truth)
    text = Page(yarntrack.write_report(project)).text
    assert "R&amp;D é.tif" in text and name in text


def test_solid_yarns_come_from_a_small_block_alone(copied, monkeypatch):
    made, original = [], TiledLabels._made

    def counted(self, low, high):
        made.append(np.prod((high - low) / self._grid.shape))
        return original(self, low, high)

    monkeypatch.setattr(TiledLabels, "_made", counted)
    text = Page(yarntrack.write_report(Project.open(copied))).text
    assert 0 < sum(made) < 0.2
    share = float(re.search(r"Solid yarns.*?\|([\d.]+)%\|yarns\|", text, re.S)[1])
    assert 28 < share < 40  # sections of 6.9 by 10.1 voxels, 13 by 12.5 apart
    assert text.count("Outlines at") == 2


def test_the_nearer_yarn_hides_the_further():
    labels = np.zeros((40, 40, 40), np.uint8)
    labels[:10], labels[10:] = 1, 2
    colours = np.array([(0, 0, 0), (255, 0, 0), (0, 0, 255)])
    picture = np.array(solid_pictures.solids(labels, colours, np.ones(3))).astype(int)
    height, width = picture.shape[:2]
    front, far = picture[height * 5 // 8, width // 4], picture[height // 5, width * 5 // 8]
    assert front[0] > 100 > front[2] and far[2] > 100 > far[0]
    assert (picture[0, 0] == 255).all()
