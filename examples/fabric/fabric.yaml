# One description of a small fabric, for "headgate fabric render". A further pod renumbers nothing.
format: 1
name: site

topology:
  fabric: {pods: 2, racks: 2, planes: 2, spines: 2, backbone: 2}
  addressing: {asns: 4200000001, router-ids: 10.0.0.0/20, links: 10.1.0.0/16, racks: 10.64.0.0/12}
  speed: 400G

budget: {groups: 256, members: 4096}
budgets:
  - {nodes: role=rsw, groups: 64, members: 512}

deploy:
  interface: swp{port}
  bfd: {interval: 100ms, multiplier: 3}

demands:
  - {from: rsw-*, to: [rsw-*, 0.0.0.0/0], rate: 400G}

steps:
  - halt: ssw-1-1

checks:
  - {check: recovers, within: 5s}
