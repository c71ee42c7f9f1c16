name: napari-yarntrack
display_name: Yarn Tracker
categories: ["Annotation", "Measurement", "Visualization"]
contributions:
  commands:
    - id: napari-yarntrack.workbench
      title: Track yarns
      python_name: yarntrack.gui.docks.workbench:Workbench
    - id: napari-yarntrack.annotate
      title: Annotate yarns
      python_name: yarntrack.gui.docks.single_steps:AnnotateDock
    - id: napari-yarntrack.initialise
      title: Initialise yarns
      python_name: yarntrack.gui.docks.single_steps:InitialiseDock
    - id: napari-yarntrack.track
      title: Track yarns
      python_name: yarntrack.gui.docks.single_steps:TrackDock
    - id: napari-yarntrack.review
      title: Review yarns
      python_name: yarntrack.gui.docks.single_steps:ReviewDock
    - id: napari-yarntrack.read
      title: Open a Yarn Tracker project, a CT scan or points
      python_name: yarntrack.gui.napari_hooks:get_reader
    - id: napari-yarntrack.sample
      title: Make a simulated scan of a woven preform
      python_name: yarntrack.gui.napari_hooks:sample
  widgets:
    - command: napari-yarntrack.workbench
      display_name: Track yarns
    - command: napari-yarntrack.annotate
      display_name: Annotate
    - command: napari-yarntrack.initialise
      display_name: Initialise
    - command: napari-yarntrack.track
      display_name: Track
    - command: napari-yarntrack.review
      display_name: Review
  readers:
    # No *.tif, *.npy or *.csv: with two readers for them, napari would ask at every drop.
    - command: napari-yarntrack.read
      accepts_directories: true
      filename_patterns:
        [
          "*yarntrack.json",
          "*.btf", "*.tf8", "*.pcr", "*.pca", "*.vgi", "*.vol", "*.raw", "*.zraw",
          "*.mhd", "*.mha", "*.nrrd", "*.nhdr",
          "*.h5", "*.hdf5", "*.hdf", "*.nxs", "*.nx", "*.zarr", "*.ozx",
          "*.xtekct", "*.vgl", "*_rec.log", "*unireconstruction.xml", "*.txm", "*.am",
          "*.dcm", "*.dicom", "*.ima", "*.nii", "*.nii.gz", "*.hdr", "*.img",
          "*.roi", "*.mdf", "*.zip", "*.xlsx",
          "*annotations*.csv", "*seeds*.csv", "*reference*.csv", "*esults*.csv",
        ]
  sample_data:
    - command: napari-yarntrack.sample
      key: weave
      display_name: Woven preform (simulated)
