site_name: llm-uq
site_description: Tell when an LLM's answer is wrong, and prove which method tells it best.
use_directory_urls: false # so that the site also opens from the disk
hooks: [scripts/manual_hooks.py]
strict: true
not_in_nav: /results/*/*.md
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_options: {warn_missing_types: false, returns_named_value: false, returns_multiple_items: false}

nav:
  - Start: index.md
  - Glossary: glossary.md
  - Check your own answers: own-answers.md
  - Benchmark a score:
      - choosing.md
      - benchmark.md
      - inputs.md
      - outputs.md
      - own-scores.md
      - comparisons.md
      - kinds.md
      - long-answers.md
      - second-opinion.md
      - learned-score.md
      - results/README.md
  - Guard an application: [guarded-answers.md, service.md, watch.md, fallback.md, production.md, promises.md]
  - Estimate diversity: [estimators.md, paper.md]
  - Reference: [commands.md, python.md, configuration.md, methods.md, servers.md, performance.md, CHANGELOG.md]
  - Change the code: [architecture.md, development.md]
