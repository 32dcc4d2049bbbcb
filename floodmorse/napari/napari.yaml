name: floodmorse
display_name: floodmorse
categories: [Segmentation]
contributions:
  commands:
    - id: floodmorse.segment
      title: Segment an image
      python_name: floodmorse.napari.panel:Panel
    - id: floodmorse.nuclei
      title: Open a plane of nuclei
      python_name: floodmorse.napari.samples:nuclei
    - id: floodmorse.nuclei_3d
      title: Open a volume of nuclei
      python_name: floodmorse.napari.samples:nuclei_3d
  widgets:
    - command: floodmorse.segment
      display_name: Segment
  sample_data:
    - command: floodmorse.nuclei
      key: nuclei
      display_name: Nuclei (2D)
    - command: floodmorse.nuclei_3d
      key: nuclei_3d
      display_name: Nuclei (3D)
