site_name: Saeflow
exclude_docs: |
  *.py
  __pycache__/
  /theme/
# The site works from a folder, with no server and no network.
use_directory_urls: false
theme: { name: readthedocs, custom_dir: docs/theme, highlightjs: false }
hooks: [docs/theme/hooks.py]
extra_css: [css/manual.css, css/code.css]
extra_javascript: [js/tables.js]
markdown_extensions:
  - codehilite: { guess_lang: false }
validation: { anchors: warn, omitted_files: warn }
nav:
  - index.md
  - Using it: [tutorial.md, which-method.md, input-files.md, preparation.md, init.md, selection.md, survey-and-census.md, report.md, languages.md, outputs.md, withholding.md, publishing.md, operations.md]
  - Worked examples: [examples/flexible.md, examples/glmm.md, examples/unit-level.md, examples/area-level.md, examples/direct-and-indirect.md]
  - Methods: [flexible.md, glmm.md, unit-level.md, direct-and-indirect.md, area-level.md, validation.md]
  - Moving over: [coming-from-r.md, coming-from-stata.md, upgrading.md]
  - Reference: [config.md, python.md, results.md, combinations.md, performance.md, architecture.md]
