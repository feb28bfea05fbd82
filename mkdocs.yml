# `mkdocs serve` shows the manual, and `mkdocs build --strict` writes it to site/.
site_name: mdsbm-jax
site_description: Cluster the nodes of weighted multilayer networks by where they send their shares.
use_directory_urls: false # so that the pages also open from a folder

theme:
  name: material
  font: false # the site requests nothing from any other host
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
  palette:
    primary: blue grey
extra_css: [style.css]

nav:
  - Home: index.md
  - Tutorial:
      - From a file to a conclusion: tutorial.md
      - Who changed sides, and when?: tutorial-time.md
      - Reading the report: report.md
      - "Notebook: quick start": notebooks/quick_start.md
      - "Notebook: food trade": notebooks/fao_trade.md
  - How-to:
      - Reading networks: reading.md
      - Choosing options: choosing.md
      - Testing a fit: validation.md
      - The tree of clusters: tree.md
      - Plots: plots.md
      - Gephi, QGIS and R: exporting.md
      - Large networks: scaling.md
      - Using the kernels: kernels.md
      - "Notebook: the kernels": notebooks/jax_kernels.md
      - Development: development.md
  - Explanation:
      - The paper's model: model.md
      - The size-corrected model: sizes.md
      - Clusters beyond distance: covariates.md
      - Clusters through time: time.md
      - The search: search.md
      - How far to trust a fit: trust.md
      - Reproducing the paper: reproduction.md
      - Performance: performance.md
  - Reference:
      - Glossary: glossary.md
      - Results: results.md
      - File formats: formats.md
      - The FAO data: data.md
      - "API: networks": api/networks.md
      - "API: fitting and results": api/fitting.md
      - "API: plots and the report": api/plots.md
      - "API: kernels": api/kernels.md

exclude_docs: |
  *.py
  __pycache__/
watch: [mdsbm_jax, notebooks]
hooks: [docs/hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: ["docs/hooks.py:PlainDocstrings"]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            docstring_section_style: list
            docstring_options:
              # One entry may describe two parameters, or the options that are passed on.
              warn_unknown_params: false
              warn_missing_types: false
