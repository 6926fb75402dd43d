site_name: tobitkit
site_description: Tobit, probit and Heckman models, with instant tests of their assumptions
theme: readthedocs
strict: true
hooks: [docs/hooks.py]
exclude_docs: hooks.py
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            filters: ["!^_"]
nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - From Stata and R: stata-and-r.md
  - Data: data.md
  - Models:
      - Tobit, probit, truncated and two-part: models.md
      - Error laws: laws.md
      - Heckman: heckman.md
      - Probit with selection: heckprobit.md
      - Interval regression: intreg.md
      - Endogenous regressors: instruments.md
      - Panels: panels.md
      - Robust estimators: robust.md
  - Checking:
      - Diagnosis: diagnosis.md
      - Tests: tests.md
      - Surveys and clusters: surveys.md
      - Simulation: simulation.md
  - Effects and tables: effects.md
  - Replications: replications.md
  - Performance: performance.md
  - Signatures: api.md
  - Reference: reference.md
  - Architecture: architecture.md
