# The steps and checks that make a plan of a snapshot: the new spine comes in, and the old ones go out one at a time.
steps:
  - undrain: new
  - {drain: old-*, one-by-one: true}
checks:
  - {name: old-idle, check: max-share, nodes: old-*, share: 1%, after: drain old-*}
