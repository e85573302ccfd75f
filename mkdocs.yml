site_name: jaxport
site_dir: build/site
use_directory_urls: false # so that the site can be read from disk
strict: true
theme:
  name: readthedocs
  highlightjs: false # which would come from another host
  navigation_depth: 3

exclude_docs: examples/
validation:
  links:
    # Some pages link to files outside docs/, and the tests check every link.
    not_found: info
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
