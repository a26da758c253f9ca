# A plan that takes a fabric from fabric.rpl to next.rpl, with its weights.
#
#   headgate plan change.yaml
#   headgate lab run change.yaml --via-controller
format: 1
name: change-policy

topology:
  fabric: {pods: 2, racks: 2, planes: 2, spines: 1, backbone: 1}

policy:
  file: fabric.rpl
  tag:
    - {nodes: role=rsw, policy: BY_PLANE}

budget: {quiet: 100ms}
flows: 1000

demands:
  - {from: rsw-2-*, to: rsw-1-*}

steps:
  - {name: change, stage-policy: next.rpl}

checks:
  - check: no-loop
  - check: no-black-hole
  - {name: plane-1, check: max-share, nodes: ssw-1-1, share: 72%, after: change}
  - {name: plane-2, check: max-share, nodes: ssw-2-1, share: 39%, after: change}
