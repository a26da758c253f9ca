# Route filters. Take only default routes and aggregates from above, and send
# only our own aggregates. A tighter list is on trial beside the one in force.
name: boundary
route-filter:
  - name: backbone
    peers: {names: [up*]}
    in:
      allow: [0.0.0.0/0, "::/0", 10.0.0.0/8 le 24]
    out:
      allow: [10.128.0.0/9 ge 16 le 20]
  - name: tighter
    peers: {names: [up*]}
    in:
      allow: [0.0.0.0/0, "::/0", 10.0.0.0/8 le 16]
    log-only: true
