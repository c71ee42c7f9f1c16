"""The adapters between the work and napari's layers, mouse and camera."""
