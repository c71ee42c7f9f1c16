"""The napari plugin. Importing this package loads neither napari nor Qt."""

from __future__ import annotations

from pathlib import Path
from typing import Any


def launch(
    path: Path | str | None = None,
    *,
    also: Path | str | None = None,
    in_3d: bool = False,
    **options: Any,
) -> None:
    """Open napari with the workbench on a scan or a project, and wait until it is closed.

    `also` is the project of the other family of yarns, to be shown as well, and `in_3d` begins
    with the 3D view. The options are those of a new project: `shape`, `dtype`, `offset`,
    `dataset`, `axis` and `region`.
    """
    import gc

    import napari

    from yarntrack.gui.opening import make_room, open_path, workbench_of
    from yarntrack.gui.scan_layers import project_folder
    from yarntrack.gui.three_d import show_in_3d
    from yarntrack.io.scans import open_scan
    from yarntrack.project import Project

    # A path that cannot be opened is better refused in the terminal than in an empty window.
    if path is not None and project_folder(Path(path)) is None:
        open_scan(
            path, **{name: options.get(name) for name in ("shape", "dtype", "offset", "dataset")}
        )
    elif path is not None:
        Project.open(path)
    viewer = napari.Viewer(title="Yarn Tracker")
    workbench = workbench_of(viewer)
    make_room(viewer)
    if path is not None:
        open_path(workbench, Path(path), **options)
    if also is not None:
        workbench.session.show_family(Path(also))
    if in_3d and workbench.session.is_open:
        show_in_3d(workbench.session)
    gc.freeze()  # or each full collection walks through all of napari, and the window stutters
    napari.run()
