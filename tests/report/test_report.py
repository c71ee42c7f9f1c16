import re
import shutil
from html.parser import HTMLParser

import yarntrack
from yarntrack import Points, Project, Tracks
from yarntrack.report.markup import document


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
