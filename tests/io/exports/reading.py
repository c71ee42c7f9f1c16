"""Reading exports back."""

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader


def farthest(path, nodes):
    """How far the path strays from the straight lines through the nodes."""
    start, step = nodes[:-1], np.diff(nodes, axis=0)
    offset = path[:, None] - start
    share = np.clip((offset * step).sum(axis=2) / (step**2).sum(axis=1), 0, 1)
    return np.linalg.norm(offset - share[..., None] * step, axis=2).min(axis=1).max()


def read_vtp(path):
    reader = vtkXMLPolyDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def column(data, name):
    return vtk_to_numpy(data.GetPointData().GetArray(name))
