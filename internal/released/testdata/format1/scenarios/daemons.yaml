topology:
  fabric: {pods: 1, racks: 2, planes: 2}
  frr: fsw-1-1
  bird: fsw-1-2
demands: [{from: rsw-1-1, to: rsw-1-2}]
checks: [{check: no-loop}]
