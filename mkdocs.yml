site_name: smoothing-framework
theme:
  name: readthedocs
nav:
  - index.md
  - Examples:
      - examples/volatility.md
      - examples/tracking.md
      - examples/counts.md
      - examples/epidemic.md
  - calendars.md
  - structural.md
  - models.md
  - functionals.md
  - methods.md
  - kalman.md
  - grid.md
  - guided.md
  - error-bars.md
  - parameters.md
  - fitting.md
  - simulators.md
  - bayes.md
  - streams.md
  - clusters.md
  - plugins.md
  - kernels.md
  - files.md
  - command-line.md
  - results.md
  - paper.md
  - performance.md
  - architecture.md
  - from-particles.md
  - api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
