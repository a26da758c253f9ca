//go:build bmv2 && linux

package bmv2tests

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

const (
	frrProgram  = "/usr/lib/frr/bgpd"
	birdProgram = "/usr/sbin/bird"
)

func TestFabrics(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("SKIPPED: whole fabrics on bmv2 need root, for their network namespaces")
	}
	program := buildHeadgate(t)
	for name, test := range map[string]func(labUser){
		"LeafSpine": leafSpine, "Mixed": mixed, "OwnFiles": ownFiles, "SlicedBlocks": slicedBlocks, "OtherRouters": otherRouters, "StagedPolicy": stagedPolicy, "Loop": loop, "Jitter": jitter, "HostsAndSIGKILL": hostsAndSIGKILL, "Endings": endings, "WhatIsMissing": whatIsMissing,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(labUser{t, program, t.TempDir()})
		})
	}
}

// mixed has FRR over an agent, a user's program, and a bundle.
func mixed(u labUser) {
	u.needs(frrProgram)
	files := exampleProgram("groups")
	p, mapping := proposed(u.T, files), filepath.Join(u.TempDir(), "mapping.yaml")
	u.check(os.WriteFile(mapping, p.Mapping, 0o600))
	here, err := os.Getwd()
	u.check(err)
	u.run(u.write(fmt.Sprintf(`
topology:
  nodes: [{name: leaf, count: 2, tier: 1}, {name: spine, count: 3, tier: 2, asn: 65000, originate: []}]
  links: [{a: leaf-*, b: [spine-1, spine-2]}, {a: leaf-*, b: spine-3, count: 2, bundle: true}]
  fpm: spine-1
programs: [{nodes: spine-2, p4info: %[1]s/%s, device-config: %[1]s/%[3]s, mapping: %s}]
budget: {quiet: 50ms}
flows: 100
demands: [{from: leaf-1, to: leaf-2}]
steps: [drain: spine-3, drain: spine-2]
checks: [{check: max-share, nodes: [spine-2, spine-3], share: 1%%, after: drain spine-2}, {check: no-black-hole}]
`, here, files.P4Info, files.DeviceConfig, mapping)))
}

// leafSpine has an FRR spine, both families, two killed agents and a cut cable.
func leafSpine(u labUser) {
	u.needs(frrProgram)
	checks := u.run("../examples/scenarios/leaf-spine.yaml")
	if detail := checks["no-black-hole"].Detail; !strings.Contains(detail, "excused: ") || !strings.Contains(detail, `during "fail`) {
		u.Errorf("the cut cable lost nothing: %s", detail)
	}
	if u.leftovers() > 0 {
		u.Error("the lab left its folder")
	}
}

// stagedPolicy has FRR beside agents, through the states and a change of policy.
func stagedPolicy(u labUser) {
	u.needs(frrProgram)
	dir := u.TempDir()
	for name, via := range map[string]string{"now.rpl": "SPINE", "next.rpl": "SECOND"} {
		text := `topology { t { locations { LEAF { regex-def: leaf* } SPINE { regex-def: spine* } SECOND { regex-def: spine.2 } }
base-paths { B { hops LEAF -> SPINE -> LEAF } } } }
policies { RACKS { propagation { paths { path P LEAF -> ` + via + ` -> LEAF } } } }`
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			u.Fatal(err)
		}
	}
	u.run(u.write(`
topology:
  nodes: [{name: leaf, count: 2, tier: 1}, {name: spine, count: 2, tier: 2, originate: []}]
  links: [{a: leaf-*, b: spine-*}]
  frr: spine-2
policy: {file: ` + dir + `/now.rpl, tag: [{nodes: leaf-*, policy: RACKS}]}
flows: 200
demands: [{from: leaf-1, to: leaf-2}]
steps:
  - set-state: {nodes: spine-2, to: warm}
  - set-state: {nodes: spine-2, to: live}
  - {name: change, stage-policy: ` + dir + `/next.rpl}
checks:
  - check: no-black-hole
  - {check: max-share, nodes: spine-1, share: 1%, after: change}`))
}

// otherRouters has FRR and BIRD drain, originate and withdraw, and keep to their tier.
func otherRouters(u labUser) {
	u.needs(frrProgram, birdProgram)
	checks := u.run(u.write(`
topology:
  nodes:
    - {name: src, tier: 1}
    - {name: mid, count: 2, tier: 2, originate: []}
    - {name: dst, tier: 1, originate: [{prefix: 192.0.2.0/24, communities: ["65000:7", "1:2:3"]}, {prefix: "2001:db8:1::/48"}]}
  links: [{a: [src, dst], b: mid-*}]
  frr: mid-1
  bird: [mid-2, dst]
flows: 200
demands: [{from: src, to: dst}, {from: dst, to: src}]
steps:
  - {name: drain frr, drain: mid-1}
  - undrain: mid-1
  - {name: drain bird, drain: mid-2}
  - {name: discard, originate: {prefix: "2001:db8:1::/64", packets: discard, communities: ["65000:8"], nodes: mid-1}}
  - {name: withdraw, withdraw: {prefix: "2001:db8:1::/64", nodes: mid-1}}
checks:
  - {name: all-on-bird, check: max-share, nodes: mid-2, share: 90%, when: settled}
  - {name: none-on-bird, check: max-share, nodes: mid-2, share: 1%, after: drain bird}
  - {name: dropped, check: no-black-hole, when: settled}
  - {name: back, check: no-black-hole, after: withdraw}
`), "all-on-bird", "dropped")
	for name, want := range map[string]string{"all-on-bird": `100.0% of the traffic after "drain frr"`, "dropped": `25.0% of the traffic was lost (to 2001:db8:1::1: src > mid-1, null routed) after "discard"`} {
		if !strings.Contains(checks[name].Detail, want) {
			u.Errorf("%s: %s", name, checks[name].Detail)
		}
	}
}

// loop has a default route and a prefix that follows it, which point at each other. Of the three demands that leave a switch, two loop.
func loop(u labUser) {
	checks := u.run(u.write(`
topology:
  nodes:
    - {name: a, originate: [{prefix: 198.51.100.0/24, packets: forward}]}
    - {name: b, originate: [{prefix: 0.0.0.0/0, packets: forward}, {prefix: 192.0.2.0/24}]}
  links: [{a: a, b: b}]
flows: 200
demands: [{from: [a, b], to: [198.51.100.1, 192.0.2.1]}]
checks: [{check: no-loop}, {check: no-black-hole}, {check: peak-groups, groups: 0}]
`), "no-loop")
	if c := checks["no-loop"]; c.Worst < 0.666 || c.Worst > 0.667 || !strings.Contains(c.Detail, "a > b > a") {
		u.Error(c.Detail)
	}
}

// jitter has each prefix's new bandwidth arrive in its own time, on each of two sessions.
func jitter(u labUser) {
	checks := u.run(u.write(`
topology:
  nodes:
    - {name: du, tier: 1, originate: []}
    - {name: uu, tier: 2, originate: []}
    - {name: eb, count: 2, tier: 3, asn: 64512, originate: [{prefix: 172.16.0.0/24, count: 20}]}
  links: [{a: du, b: uu, count: 2}, {a: uu, b: eb-*, bandwidth: 100G}]
budget: {quiet: 0}
jitter: 500ms
flows: 40
demands: [{from: du, to: eb-1}]
steps: [{drain: eb-1}, {restart: uu}]
checks: [{check: no-black-hole}, {check: peak-groups, groups: 8, nodes: du}]
`))
	if c := checks["peak-groups"]; *c.PeakWantedGroups < 3 {
		u.Error(c.Detail)
	}
}

const twoRacks = `
topology:
  nodes:
    - {name: a, originate: [{prefix: 10.1.0.0/24}, {prefix: "2001:db8:1::/64"}]}
    - {name: b, originate: [{prefix: 10.2.0.0/24}, {prefix: "2001:db8:2::/64"}]}
  links: [{a: a, b: b}]
`

func hostsAndSIGKILL(u labUser) {
	u.needs(frrProgram)
	l := u.up(u.write(twoRacks + "  frr: a\n"))
	for _, address := range []string{"10.2.0.1:7000", "[2001:db8:2::1]:7000"} {
		transfer(l, "a", "b", address)
	}
	burstWhileStopped(l, "a", "b", "10.2.0.1:7000")
	out, err := u.command("show", "neighbors", "--node", "b", "--lab", l.address).Output()
	if text := strings.Join(strings.Fields(string(out)), " "); err != nil || !strings.Contains(text, "10.2.0.1 0 02:00:00:00:00:01 learned") {
		u.Errorf("%v:\n%s", err, out)
	}
	u.check(u.command("lab", "trace", "b", "a", "--lab", l.address).Run())

	processes := l.processes()
	if names := slices.Sorted(maps.Values(processes)); strings.Join(names, " ") != "bgpd headgate sh sh simple_switch_g zebra" {
		u.Errorf("the lab runs %v", names)
	}
	// Another lab leaves a live one's folder alone, and sweeps a dead one's.
	other := u.write("topology: {nodes: [{name: a, tier: 1}, {name: b, tier: 1}], links: [{a: a, b: b}]}\nflows: 10")
	u.check(u.command("lab", "run", other).Run())
	u.check(l.Process.Kill())
	l.awaitEnd(processes)
	if u.leftovers() != 1 {
		u.Errorf("the killed lab has %d folders", u.leftovers())
	}
	_ = l.Wait() // it was killed
	u.check(u.command("lab", "run", other).Run())
	if u.leftovers() > 0 {
		u.Error("the killed lab's folder was not swept")
	}
}

// transfer sends full-sized segments over TCP, from the hosts of one switch to those of another.
func transfer(l *runningLab, from, to, address string) {
	var listener net.Listener
	var sender net.Conn
	l.onHosts(to, func() (err error) { listener, err = net.Listen("tcp", address); return err })
	defer listener.Close()
	l.onHosts(from, func() (err error) { sender, err = net.DialTimeout("tcp", address, time.Minute); return err })
	data := bytes.Repeat([]byte("headgate"), 8<<10)
	var sending sync.WaitGroup
	defer sending.Wait()
	sending.Go(func() {
		defer sender.Close()
		_, _ = sender.Write(data) // the receiver finds what is missing
	})
	receiver, err := listener.Accept()
	l.check(err)
	defer receiver.Close()
	l.check(receiver.SetDeadline(time.Now().Add(time.Minute)))
	if got, err := io.ReadAll(receiver); !bytes.Equal(got, data) {
		l.Errorf("%s got %d of %d bytes: %v", address, len(got), len(data), err)
	}
}

// burstWhileStopped has packets wait for a bmv2 that gets no CPU. With offloads on, its port would hold 32.
func burstWhileStopped(l *runningLab, from, to, address string) {
	const burst = 48
	var receiver net.PacketConn
	var sender net.Conn
	l.onHosts(to, func() (err error) { receiver, err = net.ListenPacket("udp", address); return err })
	defer receiver.Close()
	l.onHosts(from, func() (err error) { sender, err = net.Dial("udp", address); return err })
	defer sender.Close()
	signal := func(s syscall.Signal) {
		for folder, name := range l.processes() {
			if pid, err := strconv.Atoi(filepath.Base(folder)); err == nil && name == "simple_switch_g" {
				l.check(syscall.Kill(pid, s))
			}
		}
	}
	signal(syscall.SIGSTOP)
	for range burst {
		_, err := sender.Write([]byte("burst"))
		l.check(err)
	}
	signal(syscall.SIGCONT)
	l.check(receiver.SetDeadline(time.Now().Add(time.Minute)))
	for got := range burst {
		if _, _, err := receiver.ReadFrom(make([]byte, 16)); err != nil {
			l.Fatalf("%d of %d packets arrived: %v", got, burst, err)
		}
	}
}

// endings stops one lab with Ctrl-C, and has a switch crash in another.
func endings(u labUser) {
	for _, crash := range []bool{false, true} {
		l := u.up(u.write(twoRacks))
		processes, victim, signal := l.processes(), -l.Process.Pid, syscall.SIGINT
		for folder, name := range processes {
			if crash && name != "headgate" {
				victim, _ = strconv.Atoi(filepath.Base(folder))
				signal = syscall.SIGKILL
			}
		}
		u.check(syscall.Kill(victim, signal))
		if err := l.Wait(); (err != nil) != crash || len(processes) != 4 || u.leftovers() > 0 {
			u.Errorf("after %v the lab ended with %v; it ran %v, and left %d folders", signal, err, processes, u.leftovers())
		}
		l.awaitEnd(processes)
	}
}

func whatIsMissing(u labUser) {
	const nobody = 65534
	file := filepath.Join(filepath.Dir(u.program), "racks.yaml")
	u.check(os.WriteFile(file, []byte(twoRacks), 0o644))
	cmd := u.command("lab", "run", file, "--target", "bmv2")
	cmd.Env, cmd.Stderr, cmd.SysProcAttr.Credential = []string{"PATH=/nowhere"}, nil, &syscall.Credential{Uid: nobody, Gid: nobody}
	out, err := cmd.CombinedOutput()
	if err == nil || !bytes.Contains(out, []byte("needs root")) || !bytes.Contains(out, []byte("needs simple_switch_grpc on PATH")) {
		u.Errorf("%v: %s", err, out)
	}
}
