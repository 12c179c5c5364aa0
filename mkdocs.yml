# `./run site` builds the manual. Any warning, such as a broken link, fails the build and tests/docs/test_site.py.
site_name: qbkaldi
strict: true
use_directory_urls: false  # so that the pages also open from the disk

theme:
  name: readthedocs
  highlightjs: false

validation:
  nav:
    omitted_files: info
  links:
    absolute_links: warn
    anchors: warn
    unrecognized_links: warn

hooks:
  - tools/site_hooks.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false
            docstring_style: null
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            filters: ["!^_"]

nav:
  - qbkaldi: index.md
  - Starting:
      - install.md
      - A Kaldi recipe: tutorials/kaldi-recipe.md
      - A folder of recordings: tutorials/recordings.md
      - An old HTK or HMnet system: tutorials/htk-hmnet.md
      - upgrading.md
  - Inputs:
      - inputs.md
      - audio.md
      - front-ends.md
  - Aligning:
      - Aligning: align.md
      - transcripts.md
      - phone-maps.md
  - Adapting:
      - Adapting: adapt.md
      - The default method: auto.md
      - cohort.md
      - methods.md
      - select.md
      - quantize.md
  - Recognising:
      - Recordings: decode.md
      - live.md
      - evaluate.md
  - Kaldi:
      - kaldi-recipes.md
      - kaldi-files.md
      - clusters.md
  - Other toolkits:
      - mfa.md
      - htk.md
      - hmnet.md
      - lhotse.md
      - convert.md
  - Programming:
      - python.md
      - api.md
      - plugins.md
      - architecture.md
  - Relying on it:
      - fit.md
      - safety.md
  - Results:
      - Tasks and corpora: results/index.md
      - The default method: results/auto.md
      - Word errors: results/words.md
      - Boundaries: results/boundaries.md
      - The fit check: results/fit.md
      - speed.md
      - Methods: results/methods.md
      - results/quasi-bayes-experiments.md
      - Live speech: results/live.md
      - Choosing sentences: results/select.md
      - Quantised models: results/quantize.md
      - Front ends: results/front-ends.md
      - HTK and conversion: results/htk.md
      - HMnets: results/hmnet.md
