name: tvrestore
display_name: tvrestore
contributions:
  commands:
    - id: tvrestore.widget
      title: Restore a layer
      python_name: tvrestore.napari.widget:Restorer
  widgets:
    - command: tvrestore.widget
      display_name: Restore
