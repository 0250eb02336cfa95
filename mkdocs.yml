site_name: effcorr
site_description: Efficiency-corrected cumulants of particle numbers, from ROOT trees of tracks
strict: true
use_directory_urls: false
exclude_docs: |
  tools/
hooks: [docs/tools/site_hooks.py]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

extra_css: [site.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: {show_root_heading: true, show_source: false, separate_signature: true, members_order: source}

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}  # finds the formulas, which the hooks then typeset
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

nav:
  - Home: index.md
  - Tutorial: [tutorial.md, picodst.md]
  - Recipes:
      - events.md
      - experiments.md
      - remote.md
      - histograms.md
      - maps.md
      - making-maps.md
      - weights.md
      - models.md
      - systematics.md
      - closure.md
      - cross-checks.md
      - cluster.md
      - figures.md
      - report.md
      - publishing.md
      - editors.md
      - python.md
  - Method: [method.md, errors.md, corrections.md, correlated-losses.md, checks.md, validation.md, citing.md]
  - Reference:
      - config.md
      - keys.md
      - expressions.md
      - commands.md
      - formats.md
      - conformance.md
      - api.md
      - performance.md
      - glossary.md
      - release-notes.md
  - Developing: [contributing.md, design.md]
