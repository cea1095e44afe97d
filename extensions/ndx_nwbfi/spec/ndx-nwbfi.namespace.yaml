namespaces:
- name: ndx-nwbfi
  version: 1.1.0
  doc: Results of population analyses, with their provenance.
  author:
  - The nwbfi contributors
  contact:
  - ''
  schema:
  - namespace: core
  - source: ndx-nwbfi.extensions.yaml
