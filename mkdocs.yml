site_name: lotwise
site_dir: build/manual
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
nav:
  - index.md
  - Tutorial: [install.md, tutorial.md]
  - How to: [plan.md, fit.md, backtest.md, constraints.md, orders.md, python.md]
  - Explanation:
      - forecasts.md
      - todays-orders.md
      - models.md
      - network.md
      - refined.md
      - two-echelon.md
      - production.md
      - redistribution.md
      - service-level.md
      - shared-information.md
      - uncertainty.md
      - simulation.md
      - architecture.md
  - Evidence: [real-sales.md, made-up-sales.md, accuracy.md, speed.md, reproduction.md]
  - Reference: [commands.md, problems.md, results.md, api.md, glossary.md]
