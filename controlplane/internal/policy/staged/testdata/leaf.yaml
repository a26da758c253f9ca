format: 1
others: {import: in}
neighbors:
  - {names: [spine-1, spine-2], import: in, export: out}
policies:
  - name: in
    terms:
      - {name: strip, set: {remove-communities: ["64900:*"]}}
      - {name: rank, match: {any-community: ["64901:4"], no-community: ["64905:2"]}, set: {add-communities: ["64904:5"]}, then: accept}
  - name: out
    terms:
      - {name: drain, match: {state: [warm, drained]}, then: reject}
