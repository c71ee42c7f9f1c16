"""What was computed, and whether it still follows from what a person made."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from yarntrack._version import __version__
from yarntrack.errors import YarnTrackError
from yarntrack.io.files import writing
from yarntrack.io.points import write_points
from yarntrack.io.points.track_files import write_tracks
from yarntrack.project import archives
from yarntrack.yarns import Family, Points, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model

from yarntrack.project.point_tables import PointTables, digest

_CORRECTIONS = ("pins", "ends", "deleted")
_TRACKING_ONLY = {"direction", "pin_annotations"}


class Results(PointTables):
    """The part of a project that can be computed again."""

    def detected(self) -> Points:
        return self._visible(self._stored(self.computed / "detected.csv"))

    def save_detected(self, points: Points) -> None:
        write_points(self.computed / "detected.csv", points.to_scan(self.orientation))

    @property
    def _model_file(self) -> Path:
        return self.computed / "model.json"

    @property
    def _tracks_file(self) -> Path:
        return self.computed / "tracks.npz"

    def model(self) -> Model | None:
        return archives.read_model(self._model_file) if self._model_file.exists() else None

    def save_model(self, model: Model | None) -> None:
        """Save a model as made from the present inputs. None removes it."""
        if model is None:
            self._remove(self._model_file)
            return
        archives.write_json(self._model_file, model=model.to_dict())
        self._note(model=self._inputs("model"))

    def tracks(self) -> Tracks | None:
        table = self.folder / "tracks.csv"
        if self._tracks_file.exists():
            try:
                if archives.read_record(self._tracks_file).get("place") == self._place():
                    return archives.read_track_arrays(self._tracks_file)
            except archives.DamagedResultError:
                if not table.exists():
                    raise
        return Tracks.through(self._visible(self._stored(table))) if table.exists() else None

    def save_tracks(self, tracks: Tracks | None, csv: bool = True) -> None:
        """Save tracks as made from the present inputs. None removes them.

        Without `csv` only the quick binary copy is written, until `flush`.
        """
        if tracks is None:
            self._remove(self.folder / "tracks.csv", self._tracks_file)
            return
        with writing(self._tracks_file):
            self.computed.mkdir(exist_ok=True)
            (self.computed / "tracks.pending").touch()
        archives.write_arrays(self._tracks_file, archives.track_arrays(tracks), place=self._place())
        self._note(tracks=self._inputs("tracks"))
        if csv:
            self._write_table(tracks)

    def flush(self) -> None:
        """Bring tracks.csv up to date with the quick copy."""
        behind = (self.computed / "tracks.pending").exists()
        if behind or not (self.folder / "tracks.csv").exists():
            tracks = self.tracks()
            if tracks is not None:
                self._write_table(tracks)

    def _write_table(self, tracks: Tracks) -> None:
        write_tracks(self.folder / "tracks.csv", tracks, self.orientation)
        self._remove(self.computed / "tracks.pending")

    def family(self) -> Family:
        model, tracks = self.model(), self.tracks()
        if model is None or tracks is None:
            raise YarnTrackError(f"{self.folder} holds no tracks yet: track its yarns first.")
        return Family(tracks, self.orientation, np.asarray(model.section.radii))

    def stale(self) -> set[str]:
        """Which of "model" and "tracks" were saved before their inputs last changed."""
        files = {
            "model": [self._model_file],
            "tracks": [self._tracks_file, self.folder / "tracks.csv"],
        }
        noted = self._noted()
        saved = (name for name, paths in files.items() if any(map(Path.exists, paths)))
        return {name for name in saved if noted.get(name) != self._inputs(name)}

    def mark_stale(self, names: Iterable[str]) -> None:
        """Make `stale` give these names and no other, until the inputs change again."""
        stale = set(names)
        self._note(**{n: None if n in stale else self._inputs(n) for n in ("model", "tracks")})

    def _noted(self) -> dict[str, Any]:
        with suppress(archives.DamagedResultError):
            return archives.read_record(self.computed / "inputs.json")
        return {}

    def _note(self, **inputs: dict[str, str] | None) -> None:
        archives.write_json(self.computed / "inputs.json", **(self._noted() | inputs))

    def _place(self) -> str:
        return f"{self.axis} " + ",".join(f"{start}:{stop}" for start, stop in self.region)

    def _inputs(self, result: str) -> dict[str, str]:
        """A digest of each thing that the model, the tracks or a checkpoint depends on."""
        skipped = _TRACKING_ONLY if result == "model" else set()
        settings = self._manifest.settings.model_dump_json(exclude=skipped, exclude_defaults=True)
        inputs = {"scan": self._manifest.fingerprint, "place": self._place(), "settings": settings}
        inputs["annotations"] = digest(self._table("annotations"))
        inputs["avoid"] = digest(self.avoid / "computed/tracks.npz") if self.avoid else ""
        if result != "model" or not inputs["annotations"]:
            inputs["seeds"] = digest(self._table("seeds"))
        if result != "model":
            inputs |= {name: digest(self._table(name)) for name in (*_CORRECTIONS, "rejected")}
            inputs["model"] = digest(self._model_file)
        if result == "checkpoint":
            inputs |= {"detected": digest(self.computed / "detected.csv"), "by": __version__}
        return inputs

    def save_checkpoint(self, arrays: Mapping[str, Any]) -> None:
        inputs = self._inputs("checkpoint")
        archives.write_arrays(self.computed / "checkpoint.npz", arrays, inputs=inputs)

    def checkpoint(self) -> archives.Arrays | None:
        """The state of a run that was stopped, unless it is damaged or its inputs changed."""
        path = self.computed / "checkpoint.npz"
        with suppress(YarnTrackError):
            if path.exists() and archives.read_record(path).get("inputs") == self._inputs(
                "checkpoint"
            ):
                return archives.read_arrays(path)
        return None

    def clear_checkpoint(self) -> None:
        self._remove(self.computed / "checkpoint.npz")

    @staticmethod
    def _remove(*paths: Path) -> None:
        for path in paths:
            with writing(path):
                path.unlink(missing_ok=True)
