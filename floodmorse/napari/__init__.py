"""The napari plugin. napari finds it through ``napari.yaml``; nothing else in the package imports napari."""
