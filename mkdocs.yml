# pip install -e '.[docs]' && mkdocs serve
site_name: rayfill
site_description: Ordered space-filling designs with a proved covering radius
strict: true
use_directory_urls: false
hooks: [docs/site/pages.py]  # adds the READMEs and the API reference, and orders the pages
exclude_docs: site/
watch: [README.md, CONTRIBUTING.md, cluster/README.md, rayfill, studies]

theme:
  name: material
  font: false  # the site loads nothing from the network
  palette: {primary: blue grey}
  features: [content.code.copy, navigation.footer, toc.follow]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # Anchors as on GitHub, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search:
      # Also at the punctuation of code, so that `rf.to_frame(design)` is three words.
      separator: '[\s\-,:=()\[\]"/|]+|\.(?!\d)'
      pipeline: [trimmer]  # keep stop words, which flags such as --new-only have
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
