# The manual as a site: `mkdocs serve` or `mkdocs build`. It loads nothing from other hosts.
site_name: nodegeo
strict: true
use_directory_urls: false # so that it opens from a disk, and pictures have the same paths as files
theme:
  name: readthedocs
  highlightjs: false # it would come from another host
  navigation_depth: 2
extra_css: [site.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Start:
      - tutorial.md
      - plugin.md
      - glossary.md
  - How to:
      - how-to/memo.md
      - how-to/equity.md
      - how-to/sites.md
      - how-to/bridges.md
      - how-to/road.md
      - how-to/transit-line.md
      - how-to/counts.md
  - Data:
      - inputs.md
      - census.md
      - zones.md
      - streets.md
      - boundary.md
  - Model:
      - method.md
      - hazards.md
      - forecasts.md
      - fit.md
      - calibration.md
      - traffic.md
      - transit.md
      - access.md
      - scenarios.md
  - Results:
      - outputs.md
      - map.md
      - comparison.md
      - qgis.md
  - Reference:
      - commands.md
      - configuration.md
      - columns.md
      - summaries.md
      - python.md
      - api.md
  - Project:
      - measurements.md
      - performance.md
      - cluster.md
      - development.md
