name: napari-activeedge
display_name: ActiveEdge
visibility: public
categories: [Segmentation, Annotation, Image Processing, IO, Dataset]
contributions:
  commands:
    - id: napari-activeedge.widget
      title: Open the ActiveEdge panel
      python_name: napari_activeedge.gui.widget:ActiveEdgeWidget
    - id: napari-activeedge.read
      title: Open an ActiveEdge project or a volume
      python_name: napari_activeedge.gui.reader:get_reader
    - id: napari-activeedge.synthetic_3d
      title: Make the synthetic 3D sample
      python_name: napari_activeedge.gui.reader:synthetic_3d
    - id: napari-activeedge.synthetic_2d
      title: Make the synthetic 2D sample
      python_name: napari_activeedge.gui.reader:synthetic_2d
    - id: napari-activeedge.fibsem
      title: Download the FIB-SEM sample
      python_name: napari_activeedge.gui.reader:fibsem
  widgets:
    - command: napari-activeedge.widget
      display_name: ActiveEdge
  readers:
    # No TIFF, PNG, JPEG or NPY: napari opens those, and would ask which reader to use every time.
    - command: napari-activeedge.read
      accepts_directories: true
      filename_patterns:
        - "*.activeedge"
        - "*.zarr"
        - "*.n5"
        - "*.precomputed"
        - "*.dm3"
        - "*.dm4"
        - "*.nii"
        - "*.nii.gz"
        - "*.nrrd"
        - "*.nhdr"
        - "*.h5"
        - "*.hdf5"
        - "*.hdf"
        - "*.he5"
        - "*.h5.gz"
        - "*.hdf5.gz"
        - "*.mrc"
        - "*.mrcs"
        - "*.map"
        - "*.rec"
        - "*.st"
        - "*.ali"
        - "*.mrc.gz"
        - "*.map.gz"
  sample_data:
    - key: synthetic_3d
      display_name: Synthetic EM (3D)
      command: napari-activeedge.synthetic_3d
    - key: synthetic_2d
      display_name: Synthetic EM (2D)
      command: napari-activeedge.synthetic_2d
    - key: fibsem
      display_name: FIB-SEM by Janelia FlyEM (3.5 MB download)
      command: napari-activeedge.fibsem
