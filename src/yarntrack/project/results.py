"""What was computed, and whether it still follows from what a person made."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import TypeAdapter

from yarntrack._version import __version__
from yarntrack.errors import RunWarning, YarnTrackError
from yarntrack.io.files import write_text, writing
from yarntrack.io.points import write_points
from yarntrack.io.points.track_files import write_tracks
from yarntrack.project import archives, staleness
from yarntrack.settings import Settings
from yarntrack.yarns import Family, Points, Tracks

if TYPE_CHECKING:
    from yarntrack.model import Model

from yarntrack.project.point_tables import PointTables, digest

_TABLES = ("annotations", "seeds", "rejected", *sorted(staleness.FIXES))


class Results(PointTables):
    """The part of a project that can be computed again."""

    def detected(self) -> Points:
        """The centres that were found on the start slice, before a person's corrections."""
        return self._visible(self._stored(self._detected_file))

    def save_detected(self, points: Points) -> None:
        """Save `points` as the start slice's detections, made from the present inputs."""
        if noted := self._noted().get("tracks"):  # the first release did not note this input
            self._note(tracks={"detected": digest(self._detected_file), **noted})
        write_points(self._detected_file, points.to_scan(self.orientation))
        self._note(detected=self._inputs("detected"))

    def save_notes(self, notes: Iterable[str]) -> None:
        """Keep the tracker's `notes`, which are sentences for the user."""
        write_text(self.computed / "notes.txt", "\n".join(notes))

    def warnings(self) -> tuple[RunWarning, ...]:
        """The doubts about the run that gave the tracks."""
        path = self.computed / "warnings.json"
        if not path.exists():
            return ()
        try:
            stored = archives.read_record(path)["warnings"]
            return TypeAdapter(tuple[RunWarning, ...]).validate_python(stored)
        except (archives.DamagedResultError, KeyError, ValueError):  # silence would vouch for it
            return (RunWarning("The record of this run's warnings is damaged.", "Track again."),)

    def save_warnings(self, warnings: Iterable[RunWarning]) -> None:
        """Replace the doubts about the run with these `warnings`."""
        path = self.computed / "warnings.json"
        if stored := [asdict(warning) for warning in warnings]:
            archives.write_json(path, warnings=stored)
        else:
            self._remove(path)

    @property
    def _detected_file(self) -> Path:
        return self.computed / "detected.csv"

    @property
    def _model_file(self) -> Path:
        return self.computed / "model.json"

    @property
    def _tracks_file(self) -> Path:
        return self.computed / "tracks.npz"

    def model(self) -> Model | None:
        """The saved model, or None."""
        return archives.read_model(self._model_file) if self._model_file.exists() else None

    def save_model(self, model: Model | None) -> None:
        """Save `model` as made from the present inputs. None removes it."""
        if model is None:
            self._remove(self._model_file)
            return
        archives.write_json(self._model_file, model=model.to_dict())
        self._note(model=self._inputs("model"))

    def tracks(self) -> Tracks | None:
        """The saved tracks, in the stack's coordinates, or None."""
        table = self.folder / "tracks.csv"
        if self._tracks_file.exists():
            try:
                if archives.read_record(self._tracks_file).get("place") == self._place():
                    return archives.read_track_arrays(self._tracks_file)
            except archives.DamagedResultError:
                if not table.exists():
                    raise
        if not table.exists():
            return None
        return Tracks.through(self._visible(self._own_rows(self._stored(table))))

    def _own_rows(self, table: Points) -> Points:
        return table

    def save_tracks(self, tracks: Tracks | None, csv: bool = True) -> None:
        """Save `tracks` as made from the present inputs. None removes them.

        Without `csv` only the quick binary copy is written, until `flush`.
        """
        if tracks is None:
            self._remove(self.folder / "tracks.csv", self._tracks_file)
            self.save_warnings(())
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
        """The tracks with their orientation and section. Raises if there are none yet."""
        model, tracks = self.model(), self.tracks()
        if model is None or tracks is None:
            raise YarnTrackError(f"{self.folder} holds no tracks yet: track its yarns first.")
        return Family(tracks, self.orientation, np.asarray(model.section.radii))

    def stale(self) -> set[str]:
        """Which of "model", "detected" and "tracks" were saved before their inputs last changed."""
        noted = self._noted()
        saved = {
            "model": self._model_file.exists(),
            "detected": "detected" in noted and bool(digest(self._detected_file)),
            "tracks": self._tracks_file.exists() or (self.folder / "tracks.csv").exists(),
        }
        return {name for name in saved if saved[name] and not self._holds(name, noted.get(name))}

    def _holds(self, result: str, noted: Any) -> bool:
        try:
            before = Settings.model_validate_json(noted["settings"])
        except (TypeError, KeyError, ValueError):
            return False
        now = self._inputs(result)
        changed = {name for name, value in now.items() if noted.get(name, value) != value}
        return result not in staleness.outdated(changed, before, self._manifest.settings)

    def mark_stale(self, names: Iterable[str]) -> None:
        """Make `stale` give these `names` and no other, until the inputs change again."""
        stale, noted = set(names), self._noted()
        for name in staleness.INPUTS:
            if name in stale:
                noted[name] = None
            elif not self._holds(name, noted.get(name)):
                noted[name] = self._inputs(name)
        self._note(**noted)

    def _noted(self) -> dict[str, Any]:
        with suppress(archives.DamagedResultError):
            return archives.read_record(self.computed / "inputs.json")
        return {}

    def _note(self, **inputs: dict[str, str] | None) -> None:
        archives.write_json(self.computed / "inputs.json", **(self._noted() | inputs))

    def _place(self) -> str:
        return f"{self.axis} " + ",".join(f"{start}:{stop}" for start, stop in self.region)

    def _inputs(self, result: str) -> dict[str, str]:
        """The settings, and a digest of each other thing that a result follows from."""
        files = {name: self._table(name) for name in _TABLES}
        files |= {"model": self._model_file, "detected": self._detected_file}
        return {
            "scan": self._manifest.fingerprint,
            "place": self._place(),
            "settings": self._manifest.settings.model_dump_json(exclude_defaults=True),
            "avoid": digest(self.avoid / "computed/tracks.npz") if self.avoid else "",
        } | {name: digest(path) for name, path in files.items() if name in staleness.INPUTS[result]}

    def run_inputs(self) -> dict[str, str]:
        """What a run that begins now follows from, by which its checkpoint is known."""
        return self._inputs("tracks") | {"by": __version__}

    def save_checkpoint(
        self, arrays: Mapping[str, Any], inputs: Mapping[str, str] | None = None
    ) -> None:
        """Save a tracker's `arrays`, with the `inputs` that its run began with or the present."""
        path = self.computed / "checkpoint.npz"
        archives.write_arrays(path, arrays, inputs=inputs or self.run_inputs())

    def checkpoint(self) -> archives.Arrays | None:
        """The state of a run that was stopped, unless it is damaged or its inputs changed."""
        path = self.computed / "checkpoint.npz"
        with suppress(YarnTrackError):
            if path.exists() and archives.read_record(path).get("inputs") == self.run_inputs():
                return archives.read_arrays(path)
        return None

    def clear_checkpoint(self) -> None:
        """Forget a stopped run, so that the next one begins afresh."""
        self._remove(self.computed / "checkpoint.npz")

    @staticmethod
    def _remove(*paths: Path) -> None:
        for path in paths:
            with writing(path):
                path.unlink(missing_ok=True)
