site_name: dynasql
site_description: Dyna (weighted Datalog) compiled to SQL and run on DuckDB
# The site also works from a folder, with no server.
use_directory_urls: false
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]

markdown_extensions:
  - toc:
      permalink: true
  - pymdownx.highlight:
      extend_pygments_lang:
        - {name: dyna, lang: prolog}
        - {name: result, lang: text}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - Tutorial:
      - tutorial/first_rules.md
      - tutorial/first_model.md
  - Recipes:
      - recipes/parsing.md
      - recipes/tagging.md
      - recipes/segmenting.md
      - recipes/dependencies.md
      - recipes/alignment.md
      - recipes/lattices.md
      - recipes/transducers.md
      - recipes/graphs.md
      - recipes/decisions.md
      - recipes/own_database.md
      - recipes/fitting.md
      - recipes/neural_crf.md
      - recipes/fragments.md
      - recipes/cluster.md
  - Reference:
      - Rules:
          - reference/language.md
          - reference/values.md
          - reference/top_down.md
          - reference/evaluation.md
          - reference/library.md
      - Data:
          - reference/data.md
          - reference/own_tables.md
          - reference/tables.md
          - reference/formats.md
          - reference/grammars.md
          - reference/graph_formats.md
          - reference/stored_formats.md
      - Running:
          - reference/cli.md
          - reference/python.md
          - reference/api.md
          - reference/interactive.md
          - reference/jobs.md
          - reference/check.md
      - Results and learning:
          - reference/derivations.md
          - reference/viewer.md
          - reference/updates.md
          - reference/outside.md
          - reference/training.md
  - How it works:
      - internals/overview.md
      - internals/slow_programs.md
      - performance.md
      - internals/architecture.md
      - internals/glossary.md
