# Why the least preferred path is the one advertised (Centralium, figure 9).
#
#   upstream - r-1 - r-2 -------- r-6
#               |                  |
#              r-3 - r-4 -------- r-5
#
# Only r-6 has an RPA, which splits its traffic between r-2 and r-5. Were it to go
# on advertising its short path through r-2, r-5 would find that as good as its
# own, and send half of r-6's packets back for good. Add
# "unsafe: {advertise-best-path: true}" to the statement to see that loop.
format: 1
name: least-preferred

topology:
  nodes:
    - {name: upstream, asn: 64512, originate: [{prefix: 198.51.100.0/24}]}
    - {name: r, count: 6, originate: []}
  links:
    - {a: r-1, b: [upstream, r-2, r-3]}
    - {a: r-4, b: [r-3, r-5]}
    - {a: r-6, b: [r-2, r-5]}

budget: {quiet: 100ms}

rpas:
  - name: both-ways
    path-selection:
      - name: split
        destination: {prefixes: [198.51.100.0/24]}
        path-sets:
          - signatures: [{peers: {names: [r-2, r-5]}}]

demands:
  - {from: r-6, to: upstream}

steps:
  # r-5 starts out using r-6, and packets can circle until it hears the withdrawal.
  - {name: split, apply-rpa: {name: both-ways, nodes: r-6}, excuse: no-loop}

checks:
  - check: no-loop
  - check: no-black-hole
  - {name: both-used, check: max-share, links: {a: r-6, b: [r-2, r-5]}, share: 65%, after: split}
