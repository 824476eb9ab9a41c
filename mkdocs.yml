site_name: coadjoint
theme: readthedocs
nav:
  - Home: index.md
  - Starting:
      - tutorial.md
      - ideas.md
      - switching.md
      - gallery.md
  - Modelling:
      - hamiltonians.md
      - lagrangians.md
      - lagrange-poincare.md
      - constraints.md
      - algebras.md
      - systems.md
      - Forces: forces.md
      - impacts.md
      - tables.md
  - Many variables:
      - large-systems.md
      - complex-fields.md
      - spins.md
      - fluids.md
  - Running:
      - solving.md
      - methods.md
      - stores.md
      - diagnostics.md
      - notebooks.md
      - testing.md
  - Fitting and control:
      - fitting.md
      - control.md
      - slalom.md
      - landmarks.md
  - Command line:
      - command-line.md
      - files.md
      - formats.md
  - Background:
      - conventions.md
      - equations.md
      - benchmarks.md
      - platforms.md
      - architecture.md
      - extending.md
  - Reference:
      - reference.md
      - api/poisson.md
      - api/testing.md
      - api/integrators.md
      - api/systems.md
      - api/plots.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
      # Only the delimiters that GitHub knows too.
      inline_syntax: [dollar]
      block_syntax: [dollar]
extra_css:
  - site.css
extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3.2.2/es5/tex-chtml.js
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            merge_init_into_class: true
            show_root_full_path: false
            show_root_toc_entry: false
            show_source: false
