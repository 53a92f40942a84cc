site_name: widestencil
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            filters: ["!^_", "^__call__$"]
            merge_init_into_class: true
            show_root_heading: true
            show_source: false
nav:
  - install.md
  - index.md
  - gallery.md
  - geometry.md
  - equations.md
  - control.md
  - transport.md
  - schemes.md
  - accuracy.md
  - method.md
  - paper.md
  - performance.md
  - clusters.md
  - architecture.md
  - api.md
