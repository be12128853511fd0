site_name: rankjax
site_description: Statistics of rankings, preferences and survey scales in JAX
strict: true
theme:
  name: material
  font: false
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            inherited_members: true
            filters: ["!^_"]
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Which method?: index.md
  - worked-study.md
  - Preferences:
      - pattern-model.md
      - partial-rankings.md
      - many-items.md
      - several-answers.md
      - best-worst.md
      - paired-comparisons.md
      - whole-patterns.md
      - mixtures.md
      - judging-classes.md
      - random-effects.md
      - checking.md
      - extending.md
      - jax-functions.md
  - Ranks:
      - mean-ranks.md
      - rank-tests.md
  - Scales:
      - basic-space.md
      - aldrich-mckelvey.md
      - optimal-scoring.md
  - survey-designs.md
  - few-clusters.md
  - calibration.md
  - Use:
      - reading-files.md
      - formulas.md
      - reports.md
      - saving.md
      - file-format.md
      - command-line.md
      - coming-from.md
      - scaling-out.md
      - performance.md
      - limits.md
  - The papers:
      - papers/eurobarometer.md
      - papers/tax-preferences.md
      - papers/basic-space.md
      - papers/optimal-scoring.md
      - papers/census-variance.md
  - api.md
  - architecture.md
