site_name: tollkit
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
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
            heading_level: 3
nav:
  - Tutorial: index.md
  - Choosing a method: choosing.md
  - Instances: instances.md
  - Your own city: city.md
  - Models:
      - Static pricing: static.md
      - Cordons, classes, equity and uncertain demand: schemes.md
      - Route choice, turns and route tables: routes.md
      - Road network design: design.md
      - Dynamic pricing: dynamic.md
      - Multimodal design: multimodal.md
      - Formulations: formulations.md
      - Models of your own: models.md
  - Methods:
      - Exact methods: exact.md
      - Proving tolls optimal: proofs.md
      - Heuristics: heuristics.md
      - Trade-offs: tradeoffs.md
      - Comparing methods: studies.md
      - Extending: extending.md
  - Reference:
      - Results: results.md
      - File formats: formats.md
      - Command line: cli.md
      - API: api.md
      - Limits: limits.md
  - Background:
      - Architecture: architecture.md
      - Benchmarks: benchmarks.md
      - The papers: papers.md
