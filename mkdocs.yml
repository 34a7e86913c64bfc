site_name: tollkit
site_description: Road pricing, with answers that can be checked
# The built site opens from disk, and fetches nothing.
use_directory_urls: false
exclude_docs: tools/
hooks: [docs/tools/site_hooks.py]
extra_css: [style.css]
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - toc: { permalink: true }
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
            merge_init_into_class: true
            separate_signature: true
            show_source: false
            filters: ["!^_"]
            heading_level: 3
nav:
  - What tollkit does: index.md
  - Tutorial:
      - From CSV files to a cordon: tutorial.md
      - Price a cordon in a city: notebooks/cordon.ipynb
      - Change a Pyomo model: notebooks/model.ipynb
      - Test your own heuristic: notebooks/heuristic.ipynb
      - Trade off two objectives: notebooks/tradeoff.ipynb
  - How-to guides:
      - Read your own city: city.md
      - Choose tolls: static.md
      - Cordons, classes and equity: schemes.md
      - Choose a method: choosing.md
      - Prove tolls optimal: proofs.md
      - Run a heuristic: heuristics.md
      - Change the model: models.md
      - Trade off objectives: tradeoffs.md
      - Compare methods: studies.md
      - Build and widen roads: design.md
      - Route choice and turns: routes.md
      - Price a rush hour: dynamic.md
      - Add public transport: multimodal.md
      - Draw and share results: figures.md
      - Extend tollkit: extending.md
  - Background:
      - The models: formulations.md
      - Gradients and bounds: algorithms.md
      - Solvers and exact methods: exact.md
      - Architecture: architecture.md
      - Benchmarks: benchmarks.md
      - The papers, reproduced: papers.md
  - Reference:
      - Instances: instances.md
      - File formats: formats.md
      - Results: results.md
      - Command line: cli.md
      - Python API: api.md
      - Limits: limits.md
      - Glossary: glossary.md
      - Bibliography: bibliography.md
