# Path selection. While a layer of the fabric is being replaced, use the old
# (longer) and the new (shorter) way to the backbone alike, so that the first
# new switch does not draw all of the traffic.
name: equalize
path-selection:
  - name: backbone-defaults
    destination:
      communities: ["65000:1"]      # what the backbone tags its default routes with
    path-sets:
      - name: any-way-up
        signatures:
          - {origin-as: 64512, peers: {names: [up*]}}
        min-next-hops: 2            # with fewer, BGP selects as usual
