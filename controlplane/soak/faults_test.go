//go:build linux

package soak_test

import (
	"bytes"
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

type fault struct {
	name string
	play func(*soak)
}

// Every third round has had each of the faults once more. Churn goes on between them.
var faults = []fault{
	{"slow switch", func(s *soak) { s.anyNode().tap.setMood(slow) }},
	{"refused updates", func(s *soak) { s.anyNode().tap.setMood(refusing) }},
	{"lost answers", func(s *soak) { s.anyNode().tap.setMood(mumbling) }},
	{"silent BFD", func(s *soak) { s.anyNode().silence() }},
	{"peers failing together", func(s *soak) { s.anyNode().failTogether() }},
	{"frozen process", (*soak).freeze},
	{"killed agent", func(s *soak) { s.mortalAgent().killAgent() }},
	{"killed switch", (*soak).killSwitch},
	{"killed controller", (*soak).killController},
	{"full disk at an agent", func(s *soak) { s.anyNode().fillDisk(false) }},
	{"full disk at a starting agent", func(s *soak) { s.mortalAgent().fillDisk(true) }},
	{"full disk at the controller", (*soak).fillControllersDisk},
	{"cut-off state file", func(s *soak) { s.mortalAgent().cutStateFile() }},
	{"cut-off recording", func(s *soak) { s.mortalAgent().cutRecording() }},
	{"cut-off store", (*soak).cutStore},
}

func (s *soak) play(round int) {
	const roundsForAll = 3
	if round%roundsForAll == 0 {
		s.deck = s.Perm(len(faults))
	}
	for i := round % roundsForAll; i < len(faults); i += roundsForAll {
		f := faults[s.deck[i]]
		s.churn()
		s.tell("%s", f.name)
		s.played[f.name]++
		f.play(s)
	}
	s.churn()
}

func (s *soak) anyNode() *node     { return s.nodes[s.IntN(len(s.nodes))] }
func (s *soak) mortalAgent() *node { return s.nodes[1+s.IntN(2)] }

// dawdle varies where in the product's work the next blow falls. Nothing depends on how long it takes.
func (s *soak) dawdle(most time.Duration) { time.Sleep(time.Duration(s.Int64N(int64(most)))) }

// churn is what a fabric does all day.
func (s *soak) churn() {
	for range 24 {
		n, port, block := s.anyNode(), steadyPort+1+s.IntN(ports-steadyPort), s.IntN(blocks)
		switch p := n.peers[port]; s.IntN(10) {
		case 0:
			polite, away := s.IntN(2) == 0, s.IntN(2) == 0
			p.change(func() { p.ends, p.polite, p.away = p.ends+1, polite, away })
			s.tell("%s's peer %d flaps", n.name, port)
			s.played["flapping peer"]++
		case 1:
			n.links.flip(port)
			s.tell("%s's link %d flips", n.name, port)
			s.played["flapping port"]++
		case 2, 3:
			i := n.intents[s.IntN(len(n.intents))]
			if s.IntN(4) == 0 {
				i = n.budget
			}
			_ = i.write(s.IntN(i.values)) // it notes the outcome
		case 4, 5:
			if block >= anchors {
				n.editions[block]++
			}
			for port := 1; port <= ports; port++ {
				n.reoffer(port, block)
			}
		default:
			n.reoffer(1+s.IntN(ports), block)
		}
		s.dawdle(10 * time.Millisecond)
	}
}

func (n *node) anyIntent(byController bool) *intent {
	some := slices.DeleteFunc(slices.Clone(n.intents), func(i *intent) bool { return i.byController != byController })
	return some[n.IntN(len(some))]
}

// killDuring kills a process at about the time that it takes a change.
func (s *soak) killDuring(p *process, i *intent) {
	value, answer := s.IntN(i.values), make(chan error)
	go func() { answer <- i.set(i.via, value) }()
	s.dawdle(3 * time.Millisecond)
	p.kill()
	_ = i.note(value, <-answer)
}

// freeze stops a switch, or the controller that may be leading, which then wakes to a world that has moved on.
func (s *soak) freeze() {
	p := []*process{s.anyNode().target, s.guest.process}[s.IntN(2)]
	s.must(p.cmd.Process.Signal(syscall.SIGSTOP))
	s.churn()
	s.dawdle(3 * time.Second) // at times past its lease
	s.must(p.cmd.Process.Signal(syscall.SIGCONT))
}

func (n *node) killAgent() {
	n.killDuring(n.agent, n.anyIntent(false))
	n.churn()
	n.agent.start()
	// Half of them die again, somewhere in the restart.
	if n.IntN(2) == 0 {
		n.dawdle(300 * time.Millisecond)
		n.agent.kill()
		n.agent.start()
	}
	n.awaitAgent()
}

func (s *soak) killSwitch() {
	n := s.nodes[2*s.IntN(2)]
	n.target.kill()
	s.churn()
	n.target.start()
}

func (s *soak) killController() {
	s.killDuring(s.host.process, s.anyNode().anyIntent(true))
	s.churn()
	s.host.start()
	s.host.await()
}

// fillDisk wants changes refused meanwhile, since they could not outlast a crash, and routing to go on.
func (n *node) fillDisk(restart bool) {
	n.agent.setDiskFull(true)
	if restart {
		n.agent.kill()
		n.agent.start()
	}
	n.awaitAgent()
	n.churn()
	for _, i := range []*intent{n.budget, n.pins[0]} {
		now, err := i.get()
		n.must(err)
		if i.write((now+1)%i.values) == nil {
			n.Fatalf("a change of %s was acknowledged with the disk full", i.name)
		}
	}
	n.agent.setDiskFull(false)
}

// fillControllersDisk wants it to stop and say why, whether it runs or starts.
func (s *soak) fillControllersDisk() {
	const cause = "file too large"
	s.host.mayEnd.Store(true)
	s.host.setDiskFull(true)
	i := s.anyNode().drained
	for value := range i.values { // one of them is a change
		_ = i.write(value)
	}
	s.host.wantEnd(cause)
	s.host.wantRefusal(cause)
	s.host.diskFull = false
	s.host.start()
	s.host.await()
}

// cut leaves the start of a file, and returns a function that checks that it is still so and restores it.
func (s *soak) cut(path string, most int) (restore func()) {
	whole, err := os.ReadFile(path)
	s.must(err)
	part := whole[:1+int(s.Float64()*float64(min(most, len(whole)-2)))]
	s.tell("%s is cut from %d bytes to %d", path, len(whole), len(part))
	s.must(os.WriteFile(path, part, 0o600))
	return func() {
		if left, err := os.ReadFile(path); err != nil || !bytes.Equal(left, part) {
			s.Fatalf("%s was not left as it was (%v)", path, err)
		}
		s.must(os.WriteFile(path, whole, 0o600))
	}
}

// cutStateFile wants the agent to refuse to start. The half-written file that a crash leaves beside it is no reason to.
func (n *node) cutStateFile() {
	n.agent.kill()
	path := filepath.Join(n.dir, "state", []string{"rpas.json", "changes.json", "epochs.json"}[n.IntN(3)])
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		path = filepath.Join(n.dir, "state", "epochs.json") // which the controller's first call made
	}
	restore := n.cut(path, math.MaxInt)
	n.agent.wantRefusal(path)
	restore()
	n.must(os.WriteFile(path+".new", []byte(`{"version": 1, "rev`), 0o600))
	n.agent.start()
	n.awaitAgent()
}

// cutRecording wants the agent to start, since routing does not need one.
func (n *node) cutRecording() {
	n.agent.kill()
	path, size := filepath.Join(n.dir, "recording"), n.Int64N(200)
	if info, err := os.Stat(path); err == nil {
		n.must(os.Truncate(path, min(size, info.Size())))
	}
	n.agent.start()
	n.awaitAgent()
}

// cutStore wants the controller to refuse to start, and not to take the switches back to an older intent.
func (s *soak) cutStore() {
	s.host.kill()
	// Most of each file is empty room, which can go unnoticed and unmissed.
	file := []struct {
		pattern string
		inUse   int
	}{{"snap/db", 16 << 10}, {"wal/*.wal", 1000}}[s.IntN(2)]
	paths, err := filepath.Glob(filepath.Join(s.host.dir, "etcd/member", file.pattern))
	s.must(err)
	restore := s.cut(paths[len(paths)-1], file.inUse)
	s.host.wantRefusal("is damaged")
	restore()
	s.host.start()
	s.host.await()
}
