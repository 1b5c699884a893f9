# The settings of the site, in the format of MkDocs. scripts/build_site.py passes them to Zensical.
site_name: storagegym
site_description: Gymnasium environments for the control of energy storage
use_directory_urls: false # so that the site also opens from a folder, without a server

# A page that is missing here is added to the end of Guides or Reference.
nav:
  - Start: index.md
  - tutorial.md
  - protocol.md
  - Guides:
      - task-ids.md
      - environments.md
      - data.md
      - training.md
      - own-agent.md
      - jax.md
      - teams.md
      - own-system.md
      - commands.md
  - Systems:
      - home.md
      - field-tasks.md
      - markets.md
      - aggregator.md
      - dispatch.md
      - neighborhood.md
  - Results:
      - leaderboard.md
      - leaderboard-method.md
      - claims.md
      - speed.md
  - Reference:
      - reference/api.md
      - reference/environment-classes.md
      - reference/wrappers.md
      - reference/systems.md
      - reference/parameters.md
      - reference/building.md
      - reference/results.md
  - architecture.md

theme:
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  search: {}
  mkdocstrings:
    handlers:
      python:
        options:
          docstring_style: google
          docstring_section_style: list
          filters: ["!^_"]
          heading_level: 3
          line_length: 80
          members_order: source
          merge_init_into_class: true
          separate_signature: true
          show_root_full_path: false
          show_root_heading: true
          show_signature_annotations: true
          show_source: false
          show_symbol_type_heading: true
          signature_crossrefs: true
