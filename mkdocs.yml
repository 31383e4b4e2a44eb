site_name: jaxmo
site_dir: out/site
use_directory_urls: false
exclude_docs: "*.py\n__pycache__"
theme: { font: false, features: [navigation.sections, content.code.copy] }
plugins: [search, offline]
markdown_extensions: [md_in_html, pymdownx.superfences, { toc: { permalink: true } }]
validation: { anchors: warn, omitted_files: warn }
nav:
  - index.md
  - Using it: [guide.md, variables.md, real-problems.md, laboratory.md, optuna.md, storing.md, gradients.md, studies.md, tuning.md, cli.md, examples.md, from-pymoo.md]
  - What it has: [algorithms.md, default.md, bayesopt.md, operators.md, problems.md, indicators.md]
  - Reference:
      - api.md
      - reference/jaxmo.md
      - reference/algorithms.md
      - reference/operators.md
      - reference/indicators.md
      - reference/pareto.md
      - reference/plot.md
      - reference/problems.md
      - reference/testing.md
  - Inside: [own-algorithm.md, architecture.md, benchmarks.md, gpu.md]
  - Papers: [papers/index.md, papers/coello_lechuga.md, papers/reyes_coello.md, papers/yang_shao_luo.md, papers/torres_baran.md]
