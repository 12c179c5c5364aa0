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
