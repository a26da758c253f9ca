topology:
  fabric: {pods: 2, racks: 1, planes: 2, spines: 1, backbone: 1}
policy:
  file: fabric.rpl
  lock: numbers.lock
  tag: [{nodes: role=rsw, within: 10.128.0.0/9, policy: BY_PLANE}]
demands: [{from: rsw-2-1, to: rsw-1-1}]
steps:
  - set-state: {nodes: fsw-1-1, to: warm}
  - set-state: {nodes: fsw-1-1, to: live}
  - {name: change, stage-policy: next.rpl}
  - {name: bulk, tag: {nodes: rsw-1-1, within: 10.128.0.0/9, policy: BY_PLANE, tags: BULK}}
checks:
  - check: no-black-hole
  - {name: off-plane-1, check: max-share, nodes: ssw-1-1, share: 1%, after: bulk}
