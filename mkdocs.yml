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
  - Tutorials:
      - tutorials/install.md
      - tutorials/tutorial.md
      - tutorials/modelling.md
  - How to:
      - how-to/plan.md
      - how-to/limits.md
      - how-to/what-you-know.md
      - how-to/own-forecast.md
      - how-to/months-ahead.md
      - how-to/backtest.md
      - how-to/constraints.md
      - how-to/odoo.md
      - how-to/stock-systems.md
      - how-to/fit.md
      - how-to/orders.md
      - how-to/python.md
  - Explanation:
      - explanation/forecasts.md
      - explanation/todays-orders.md
      - explanation/models.md
      - explanation/network.md
      - explanation/refined.md
      - explanation/two-echelon.md
      - explanation/production.md
      - explanation/redistribution.md
      - explanation/service-level.md
      - explanation/shared-information.md
      - explanation/simulation.md
      - explanation/architecture.md
  - Evidence:
      - evidence/backtests.md
      - evidence/todays-orders.md
      - evidence/accuracy.md
      - evidence/speed.md
      - evidence/reproduction.md
  - Reference:
      - reference/exports.md
      - reference/commands.md
      - reference/problems.md
      - reference/results.md
      - reference/api.md
      - reference/glossary.md
