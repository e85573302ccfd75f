site_name: jaxport
site_dir: build/site
use_directory_urls: false # so that the site can be read from disk
strict: true
theme:
  name: readthedocs
  highlightjs: false # which would come from another host
  navigation_depth: 3

nav:
  - index.md
  - problem.md
  - Tutorials:
      - tutorials/quant.md
      - tutorials/researcher.md
  - Building portfolios:
      - guides/data.md
      - guides/factor_models.md
      - guides/constraints.md
      - guides/benchmark.md
      - guides/rebalancing.md
      - guides/objectives.md
      - guides/solving.md
      - guides/results.md
      - guides/backtests.md
  - Research:
      - guides/jax.md
      - guides/population_methods.md
      - guides/extending.md
      - guides/comparing.md
      - guides/clusters.md
  - Notebooks:
      - notebooks/first_frontier.md
      - notebooks/estimation_error.md
      - notebooks/training_through_the_solver.md
      - notebooks/custom_objective_and_algorithm.md
      - notebooks/seed_sweep.md
      - notebooks/markets_parameters_seeds.md
      - notebooks/private_equity.md
  - Reference:
      - reference/python.md
      - reference/command.md
      - reference/problem_file.md
      - reference/input_files.md
      - reference/output_files.md
      - reference/estimation.md
      - reference/constraints.md
      - reference/backtests.md
      - reference/comparisons.md
      - reference/clusters.md
      - reference/solver.md
      - reference/algorithms.md
  - The project:
      - benchmarks.md
      - papers.md
      - architecture.md

hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
extra_css: [site.css]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            filters: ["!^_", "^__(len|getitem)__$"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
