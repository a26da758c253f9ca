# Four blocks and four slices. Every agent and every slice's controller has this file.
format: 1

# Each slice's part of each switch: a quarter of a Tomahawk 3, less room for BGP.
quota: {groups: 480, members: 15000}

blocks:
  - {name: block-1, api: "127.0.0.1:9341", prefixes: [10.1.0.0/16, "2001:db8:1::/48"]}
  - {name: block-2, api: "127.0.0.1:9342", prefixes: [10.2.0.0/16, "2001:db8:2::/48"]}
  - {name: block-3, api: "127.0.0.1:9343", prefixes: [10.3.0.0/16, "2001:db8:3::/48"]}
  - {name: block-4, api: "127.0.0.1:9344", prefixes: [10.4.0.0/16, "2001:db8:4::/48"]}

slices:
  - {name: red}
  - {name: green}
  - {name: blue}
  - {name: amber}
