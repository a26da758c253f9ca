//go:build unix

package rib

import (
	"encoding/binary"
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

const (
	benchPrefixes = 100_000
	benchPaths    = 8
)

// benchRPAs has an expression and a community in its path set, and divided weights.
var benchRPAs = []string{
	`path-selection: [{name: s, destination: {communities: ["0:1"]}, path-sets: [{min-next-hops: 2, signatures: [{as-path: _64512$, no-community: ["9:*"], peers: {names: [p*]}}]}]}]`,
	`route-attribute: [{name: w, destination: {prefixes: [0.0.0.0/0 le 24]}, weights: [{signatures: [{as-path: ^65001_}], weight: 3}, {signatures: [{}], weight: 5, divide: true}]}]`,
}

type noSwitch struct{ FIB }

func (noSwitch) Apply([]Change) {}

// benchRIB has paths of 3 to 5 ASNs, with one attribute set from each peer for every so many prefixes.
func benchRIB(b *testing.B, prefixesPerSet int) *lab {
	l, prefixes := newLab(b, benchPaths), numbered(benchPrefixes)
	l.fib = noSwitch{}
	for n := 1; n <= benchPaths; n++ {
		for i, list := range slices.Collect(slices.Chunk(prefixes, prefixesPerSet)) {
			s := attr.Set{NextHop: hop(n), Path: attr.Sequence(attr.ASN(100_000+i), 64512).Prepend(attr.ASN(65000+n), uint8(1+n%3))}
			s.Communities.Add("\x00\x00\x00\x01", attr.Community(binary.BigEndian.AppendUint32(nil, uint32(1<<24+i))))
			l.Receive(l.now, id(n), &attr.Update{Announced: []attr.Announcement{{Set: s, NLRI: list}}})
		}
	}
	for _, n := range prefixes {
		l.SetInstalled(n.Prefix, true)
	}
	l.settle()
	return l
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkRPARoute times the whole decision on a prefix, and one reading of
// the clock, when one of its 8 paths arrives: with attributes whose match is
// cached, with new ones, and with none of the 8 cached.
func BenchmarkRPARoute(b *testing.B) {
	for _, c := range []struct {
		name     string
		rpas     []string
		uncached int
	}{{"no-rpa", nil, 0}, {"cached", benchRPAs, 0}, {"uncached", benchRPAs, 1}, {"all-8-uncached", benchRPAs, benchPaths}} {
		b.Run(c.name, func(b *testing.B) {
			l := benchRIB(b, 100)
			l.apply(c.rpas...)
			start := time.Now()
			var took []time.Duration
			for dest := uint32(0); b.Loop(); {
				dest = dest%benchPrefixes + 1
				for i, p := 0, l.dests.at(dest).paths; i < c.uncached; i, p = i+1, l.paths.at(p).next {
					l.rpas.forget(l.paths.at(p).effective)
				}
				began := time.Since(start)
				l.decide(dest)
				took = append(took, time.Since(start)-began)
			}
			slices.Sort(took)
			b.ReportMetric(float64(took[len(took)/2]), "p50-ns")
			b.ReportMetric(float64(took[len(took)*99/100]), "p99-ns")
		})
	}
}

// BenchmarkRPAApply times a new program that moves every prefix, up to the FIB's having the changes.
func BenchmarkRPAApply(b *testing.B) {
	for _, perSet := range []int{100, 10, 1} {
		b.Run(fmt.Sprintf("sets=%d", benchPrefixes*benchPaths/perSet), func(b *testing.B) {
			l, p := benchRIB(b, perSet), program(b, benchRPAs...)
			var cpu time.Duration
			for b.Loop() {
				began := cpuTime(b)
				l.SetRPAs(l.now, p)
				cpu += cpuTime(b) - began
				b.StopTimer()
				if route, _ := l.Route(numbered(1)[0].Prefix); len(route.NextHops) != benchPaths || l.Statements()[1].Prefixes != benchPrefixes {
					b.Fatalf("the RPAs are not in force: %+v", route)
				}
				l.apply()
				b.StartTimer()
			}
			b.ReportMetric(cpu.Seconds()*1e3/float64(b.N), "cpu-ms")
		})
	}
}

func BenchmarkRPADryRun(b *testing.B) {
	l, p := benchRIB(b, 100), program(b, benchRPAs...)
	began := cpuTime(b)
	for b.Loop() {
		if changed := l.dryRun(p).Changed; changed != benchPrefixes {
			b.Fatalf("%d prefixes would change", changed)
		}
	}
	b.ReportMetric((cpuTime(b)-began).Seconds()*1e3/float64(b.N), "cpu-ms")
}
