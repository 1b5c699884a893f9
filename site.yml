# The settings of the site, in the format of MkDocs. scripts/build_site.py passes them to Zensical.
site_name: storagegym
site_description: Gymnasium environments for the control of energy storage
use_directory_urls: false # so that the site also opens from a folder, without a server

# A page that is missing here is added to the end of Guides or Reference.
nav:
  - Start: index.md
  - tutorial.md
  - benchmark.md
  - ceiling.md
  - Guides:
      - environments.md
      - training.md
      - jax.md
      - teams.md
      - data.md
      - battery.md
      - extending.md
  - Systems:
      - home.md
      - aggregator.md
      - dispatch.md
      - neighborhood.md
  - Reference:
      - reference/api.md
      - reference/commands.md
      - reference/parameters.md
      - reference/environment-classes.md
      - reference/wrappers.md
      - reference/systems.md
      - reference/building.md
      - reference/recipes.md
      - reference/libraries.md
      - reference/reading.md
      - reference/files.md
      - reference/methods.md
      - reference/results.md
      - reference/claims.md
      - reference/speed.md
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
