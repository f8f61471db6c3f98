site_name: Saeflow
exclude_docs: generate.py
theme: { name: readthedocs, highlightjs: false }
nav:
  - index.md
  - Using it: [tutorial.md, which-method.md, input-files.md, preparation.md, init.md, selection.md, survey-and-census.md, outputs.md, withholding.md, publishing.md, operations.md]
  - Methods: [flexible.md, glmm.md, unit-level.md, direct-and-indirect.md, area-level.md, validation.md]
  - Moving over: [coming-from-r.md, coming-from-stata.md, upgrading.md]
  - Reference: [config.md, python.md, results.md, combinations.md, performance.md, architecture.md]
