site_name: relopt
use_directory_urls: false # so that the site opens from a folder, with no server
exclude_docs: |
  *.py
  __pycache__/
extra_css: [site.css]
hooks: [docs/site_hooks.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_if_no_docstring: true
            show_source: false
            show_bases: false
            show_labels: false
            separate_signature: true
            show_signature_annotations: true
            filters: ["!^_"]

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-plan.md
      - tutorials/campaign.md
      - tutorials/redundancy.md
      - tutorials/budget.md
      - tutorials/edit-a-formulation.md
      - tutorials/own-model.md
  - How to:
      - how-to/which-kind.md
      - how-to/real-world.md
      - how-to/both-risks.md
      - how-to/campaigns.md
      - how-to/data.md
      - how-to/fault-trees.md
      - how-to/reports.md
      - how-to/own-models.md
      - how-to/studies.md
      - how-to/python.md
  - Reference:
      - reference/problem-files.md
      - reference/test-plans.md
      - reference/life-tests.md
      - reference/groups.md
      - reference/allocation.md
      - reference/release.md
      - reference/results.md
      - reference/solvers.md
      - reference/formulations.md
      - reference/commands.md
      - reference/api.md
      - reference/limits.md
      - reference/glossary.md
  - Background:
      - background/idea.md
      - background/proof.md
      - background/further-proofs.md
      - background/groups.md
      - background/equations.md
      - background/papers.md
      - performance.md
      - contributing.md
