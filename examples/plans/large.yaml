# 2,700 switches, with a default route and an aggregate for each pod. One spine of each plane goes, with its FADU.
format: 1
name: large

topology:
  fabric: {pods: 48, racks: 48, planes: 4, spines: 36, grids: 1, uplinks: 16, backbone: 8, aggregate: true}
  speed: 400G

demands:
  - {from: rsw-*, to: 0.0.0.0/0, rate: 10T}

intent:
  decommission: {switches: [ssw-*-1, fadu-*-1]}
