package agentconf

import (
	"io/fs"
	"reflect"
	"testing"
)

func FuzzAPortableFileMeansTheSame(f *testing.F) {
	noFiles := func(string) ([]byte, error) { return nil, fs.ErrNotExist }
	for _, seed := range []string{
		`{asn: 65001, router-id: 10.0.0.1, peer-groups: [&g {name: g, asn: 2, password: "x"}], peers: [{<<: *g, name: "a: b", address: 10.0.1.2}]}`,
		"asn: 1\nrouter-id: 10.0.0.1\nstate-dir: s\nhost-interfaces: {}\nports: [{id: 1, mac: '02:00:00:00:00:01', addresses: [10.0.1.1/24]}]\npolicies: [{name: 'null', terms: []}]",
	} {
		if _, err := ParseElsewhere("seed.yaml", []byte(seed), ".", noFiles); err != nil {
			f.Fatal(err)
		}
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		before, err := ParseElsewhere("a.yaml", []byte(text), ".", noFiles)
		if err != nil {
			return
		}
		portable := before.Portable().Document()
		after, err := ParseElsewhere("a.yaml", []byte(portable), ".", noFiles)
		if err != nil {
			t.Fatalf("%v\n%s", err, portable)
		}
		for i := range before.BGP.Peers {
			before.BGP.Peers[i].Password = ""
		}
		if !reflect.DeepEqual(before.BGP, after.BGP) || !reflect.DeepEqual(before.Ports, after.Ports) || !reflect.DeepEqual(before.Host, after.Host) {
			t.Fatalf("it means something else as\n%s", portable)
		}
	})
}
