site_name: tangent
theme: readthedocs
nav:
  - index.md
  - tutorial.md
  - from-r.md
  - writing-a-model.md
  - fits.md
  - regress.md
  - small-samples.md
  - random-effects.md
  - library.md
  - beyond-one-scalar.md
  - method.md
  - statuses.md
  - glossary.md
  - simulation.md
  - planning.md
  - clusters.md
  - sharpe.md
  - errata.md
  - command.md
  - performance.md
  - peers.md
  - architecture.md
  - api.md
hooks: [docs/notebook_pages.py]
exclude_docs: "*.py"
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., build/api]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_"]
