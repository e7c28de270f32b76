- id: dnrc-fmt
  name: dnrc fmt
  description: Put .dnr specs into the canonical layout.
  entry: dnrc fmt
  language: python
  files: \.dnr$
- id: dnrc-lint
  name: dnrc lint
  description: Check .dnr specs, offline.
  entry: dnrc lint
  language: python
  files: \.dnr$
