# The manual as a site. Build it with `./run docs`, which tells mkdocstrings where the source is.
site_name: gmanet
site_dir: build/manual
use_directory_urls: false
exclude_docs: "/outside_links.py\n__pycache__/"
hooks: [docs/outside_links.py]

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The site loads nothing from elsewhere.
  features: [navigation.sections, search.highlight]

markdown_extensions:
  - attr_list
  - mkdocs-click
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [!ENV GMANET_VIEW]
          options:
            show_source: false
            show_bases: false
            show_signature_annotations: true
            show_if_no_docstring: true
            filters: ["!^_"]
            inherited_members: true

nav:
  - index.md
  - Start:
      - install.md
      - tutorial.md
      - guarantees.md
      - glossary.md
      - vm.md
  - How to plan:
      - fit.md
      - contracts.md
      - delay.md
      - applications.md
  - How to measure:
      - experiments.md
      - own-controller.md
      - lab.md
      - lab-tests.md
      - mininet.md
      - compare.md
      - study.md
  - How to operate:
      - practice.md
      - deployment.md
      - cut-over.md
      - switches.md
      - upgrade.md
      - runbook.md
      - live-page.md
      - ports.md
      - standby.md
      - domains.md
      - ryu-applications.md
  - Reference:
      - commands.md
      - network-file.md
      - formats.md
      - report.md
      - verify.md
      - controller.md
      - health.md
      - metrics.md
      - switch-checks.md
      - bgp.md
      - python-api.md
      - python-reference.md
      - figures.md
  - Explanation:
      - gma.md
      - bounds.md
      - path-selection.md
      - pipeline.md
      - rollout.md
      - audit.md
      - offers.md
      - paper.md
      - architecture.md
      - CONTRIBUTING.md
