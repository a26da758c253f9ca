package rpa_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/headgate/headgate/rpa"
)

func Example() {
	document, _, err := rpa.Parse("up.yaml", []byte(`
name: up
path-selection:
  - name: any-length
    destination: {prefixes: [0.0.0.0/0]}
    path-sets: [{signatures: [{as-path: _3$, peers: {names: [up*]}}]}]
route-attribute:
  - name: mostly-up1
    destination: {prefixes: [0.0.0.0/0]}
    weights:
      - {signatures: [{as-path: ^1_}], weight: 3}
      - {signatures: [{}], weight: 1}
`))
	if err != nil {
		log.Fatal(err)
	}
	program, err := rpa.Compile(document)
	if err != nil {
		log.Fatal(err)
	}
	peers := []rpa.Peer{{Name: "up1"}, {Name: "up2"}, {Name: "down1"}}
	e := program.On(peers, time.Now())

	var paths []rpa.Path
	for peer, asPath := range []string{ // 1 3, then 2 9 3, then 4 3
		"\x02\x02\x00\x00\x00\x01\x00\x00\x00\x03",
		"\x02\x03\x00\x00\x00\x02\x00\x00\x00\x09\x00\x00\x00\x03",
		"\x02\x02\x00\x00\x00\x04\x00\x00\x00\x03",
	} {
		paths = append(paths, rpa.Path{Match: program.Match(rpa.Attributes{ASPath: asPath}), Peer: peer, NextHop: uint32(peer)})
	}
	selector, weigher := e.Governing(netip.MustParsePrefix("0.0.0.0/0"), paths)
	fmt.Println(selector, "chooses path set", e.Select(selector, paths))

	var selected []rpa.Path
	for _, p := range paths {
		if p.Selected {
			selected = append(selected, p)
		}
	}
	e.Weigh(weigher, selected)
	for _, p := range selected {
		fmt.Println(peers[p.Peer].Name, p.Weight)
	}
	// Output:
	// up/any-length chooses path set 0
	// up1 3
	// up2 1
}
