name: interop
asn: 4200000000
router-id: 10.255.0.100
state-dir: state
listen: {bgp: "[::]:179", api: "127.0.0.1:0", http: "127.0.0.1:0"}
target: {address: "{{.Target}}", device-id: 1, profile: bmv2}
budget: {groups: 16, members: 256, group-size: 16}
ports:
{{- range .Links}}
  - {id: {{.}}, mac: "02:00:00:00:01:{{.}}", addresses: [10.0.{{.}}.1/24, "fd00:{{.}}::1/64"]}
{{- end}}
neighbors:
{{- range .Links}}
  - {address: 10.0.{{.}}.2, mac: "02:00:00:00:02:{{.}}"}
  - {address: "fd00:{{.}}::2", mac: "02:00:00:00:02:{{.}}"}
{{- end}}
originate:
  - {prefix: 100.100.0.0/16, communities: ["100:7", "4200000000:8:9"]}
  - {prefix: "2001:db8:f00::/40"}
policies:
  - {name: narrow, terms: [{match: {prefixes: [100.100.0.0/16]}, set: {link-bandwidth: 4G}}]}
  - {name: wide, terms: [{match: {prefixes: [100.100.0.0/16]}, set: {link-bandwidth: 12G}}]}
peers:
{{- range .Routers}}
  - name: {{.Name}}-narrow
    address: 10.0.{{.N}}1.2
    asn: 6500{{.N}}
    password: sesame
    export: narrow
    {{if .AddPath}}add-path: both{{end}}
    {{template "both" .}}
  - name: {{.Name}}-wide
    address: "fd00:{{.N}}2::2"
    asn: 6500{{.N}}
    export: wide
    {{template "both" .}}
{{- end}}
{{define "both"}}connect-retry: 1s
    {{if eq .Name "bird"}}send-link-bandwidth: transitive{{end}}
    {{if .LongLived}}long-lived-stale-time: 10m{{end}}
{{- end}}
