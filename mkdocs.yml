site_name: glucoloop
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  custom_dir: mkdocs_hooks/theme
  font: false  # or every page would fetch one
  features: [navigation.tabs, content.code.copy]
extra:
  generator: false
  polyfills: [iframe-worker.js]
extra_css: [manual.css]
hooks:
  - mkdocs_hooks/reference.py
  - mkdocs_hooks/repository_links.py
plugins:
  - search
  - offline  # search also where a page is opened as a file
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            inherited_members: true
            filters: ["!^_"]
markdown_extensions:
  - pymdownx.superfences
not_in_nav: /repository/
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - Overview: how-to.md
      - trials.md
      - own-controller.md
      - models-in-the-loop.md
      - tuning.md
      - scorecard.md
      - reports.md
      - gymnasium.md
      - datasets.md
      - importing.md
      - cleaning.md
      - forecasting.md
      - own-model.md
      - simglucose.md
      - cluster.md
      - upgrading.md
  - Reference:
      - Overview: reference.md
      - scenarios.md
      - free-living.md
      - cohorts.md
      - record.md
      - metrics.md
      - architecture.md
      - keys.md
      - options.md
      - commands.md
      - api.md
  - Methods and results:
      - Overview: methods.md
      - model.md
      - real-life.md
      - synthetic-and-real.md
      - performance.md
      - results.md
      - controllers.md
      - adaptive-mpc.md
      - loop.md
      - oref.md
      - leaderboard.md
      - seasonal.md
      - neural.md
      - detectors.md
      - detection-papers.md
