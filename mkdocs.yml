# The documentation site: `make docs` builds it into build/site.
site_name: jaxne
site_description: Loss of gene diversity and effective size of stage-structured populations, on JAX
site_dir: build/site
use_directory_urls: false  # so that the pages also open straight from the folder
strict: true
hooks: [docs/theme/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, jaxne]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site loads nothing from another host
  icon:
    logo: material/sprout
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - toc.follow
  palette:
    primary: teal
    accent: deep orange
extra_css: [theme/style.css]

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub gives, so that one link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/theme/signatures.py]
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
              returns_multiple_items: false
              returns_named_value: false
            filters:
              - "!^_"
              # Methods that serve the package's other layers, and that a user has no need to call.
              - "!^(unchecked|holding|given|map|by_stage|locate|in_order|batches|metadata_beside)$"
              - "!^(table|line_members|flags|caveats|conditions)$"
            heading_level: 2
            inherited_members: [cautions, notes, site_frame, to_frame]
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_source: false
            show_bases: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorial.md
      - batches.md
      - Coming from another program:
          - agene.md
          - nestage.md
          - vortex.md
          - r.md
  - How-to guides:
      - Bring your data:
          - files.md
      - Forecast and decide:
          - forecast.md
          - risks.md
          - scenarios.md
          - sites.md
          - sensitivity.md
      - Test against genotypes:
          - markers.md
      - Show the result:
          - report.md
          - plots.md
      - Run many:
          - sweeps.md
          - simulation.md
          - scaling.md
  - The models:
      - model.md
      - breeding.md
      - variance.md
      - solver.md
      - tsuzuki2022.md
  - Reference:
      - glossary.md
      - cli.md
      - Python:
          - api.md
          - reference/life-histories.md
          - reference/analysis.md
          - reference/variance.md
          - reference/sensitivity.md
          - reference/forecasts.md
          - reference/processes.md
          - reference/scenarios.md
          - reference/metapopulations.md
          - reference/markers.md
          - reference/sweeps.md
          - reference/files.md
          - reference/plots.md
          - reference/examples.md
      - The project:
          - performance.md
          - changelog.md
          - contributing.md
          - architecture.md
          - Licence: licence.md
