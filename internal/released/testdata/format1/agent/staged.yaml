format: 1
neighbors:
  - {names: [up3], import: mark, export: mark}
others: {import: pass, export: pass}
policies:
  - {name: mark, terms: [{set: {add-communities: ["65100:30"]}}]}
  - {name: pass, default: accept}
