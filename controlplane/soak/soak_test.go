//go:build linux

package soak_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/runner/namespace"
)

var (
	duration = flag.Duration("soak.duration", 0, "go on with new rounds for at least this long")
	seed     = flag.Uint64("soak.seed", 1, "picks the faults and their order; 0 takes a new one")
	binary   = flag.String("soak.binary", "", "the headgate to run, in place of one built from this tree")
)

const (
	leastRounds = 6
	// patience is how long anything may take on a loaded machine.
	patience = 90 * time.Second
)

// soak is the fleet under test. A leak shows only in a process that lasts, so one of each kind is never killed.
type soak struct {
	*testing.T
	*rand.Rand
	dir, binary string
	began       time.Time
	// in is where the processes run, or nil for here.
	in *namespace.Namespace

	// The agent of the first node lasts, and the switch of the second.
	nodes []*node
	// host has the embedded etcd, and guest uses that.
	host, guest *controller
	processes   []*process
	deck        []int
	played      map[string]int
	story       []string
	outcomes    map[outcome]int
}

func newSoak(t *testing.T, in *namespace.Namespace) *soak {
	for *seed == 0 {
		*seed = uint64(rand.Uint32())
	}
	t.Parallel()
	t.Logf("-soak.seed=%d", *seed)
	s := &soak{T: t, in: in, Rand: rand.New(rand.NewPCG(*seed, 0)), dir: t.TempDir(), binary: *binary, played: map[string]int{}, outcomes: map[outcome]int{}}
	s.build()
	s.began = time.Now()
	t.Cleanup(s.explain)
	return s
}

func TestSoak(t *testing.T) {
	s := newSoak(t, nil)
	s.startControllers()
	s.nodes = []*node{s.newNode("a", "bmv2"), s.newNode("b", "replicated"), s.newNode("c", "one-shot")}
	s.settle()

	gauges := s.newGauges()
	rounds := 0
	for ; rounds < leastRounds || time.Since(s.began) < *duration; rounds++ {
		s.tell("round %d", rounds+1)
		s.play(rounds)
		s.settle()
		gauges.sample()
	}
	s.tell("room for all")
	for _, n := range s.nodes {
		s.await("the budget to be raised", func() error { return n.budget.write(roomy) })
	}
	s.settle()
	gauges.checkFlat()
	s.report(rounds)
}

func (s *soak) build() {
	if s.binary != "" {
		return
	}
	s.binary = filepath.Join(s.dir, "headgate")
	build := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", s.binary, "github.com/headgate/headgate/cmd/headgate")
	if out, err := build.CombinedOutput(); err != nil {
		s.Fatalf("%v\n%s", err, out)
	}
}

// settle ends the faults, and waits until every switch holds what it should. The links, ports, routes and intent stay as they are.
func (s *soak) settle() {
	for _, n := range s.nodes {
		n.mend()
	}
	for _, n := range s.nodes {
		s.await(n.name+" to settle", n.verify)
		for _, i := range n.intents {
			i.may = []int{i.found}
		}
		n.tap.limitTo(budgets[n.budget.found])
	}
}

// await gives up at once when a promise that must hold at all times is broken.
func (s *soak) await(what string, attempt func() error) {
	s.Helper()
	for deadline, pause := time.Now().Add(patience), 5*time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := attempt()
		switch {
		case s.Failed():
			s.FailNow()
		case err == nil:
			return
		case time.Now().After(deadline):
			s.Fatalf("gave up waiting for %s: %v", what, err)
		}
		time.Sleep(pause)
	}
}

func (s *soak) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *soak) tell(format string, args ...any) {
	s.story = append(s.story, time.Now().Format("15:04:05.000 ")+fmt.Sprintf(format, args...))
}

func (s *soak) report(rounds int) {
	var writes tally
	for _, n := range s.nodes {
		writes.add(n.tap.counted())
	}
	s.Logf("%d rounds in %.0f s: %v", rounds, time.Since(s.began).Seconds(), s.played)
	s.Logf("changes of intent: %v", s.outcomes)
	s.Logf("at the switches: %+v", writes)
	if writes.Refused == 0 || writes.AtTheLimit == 0 || s.outcomes[acknowledged] == 0 || s.outcomes[refused] == 0 {
		s.Error("the run was too gentle to show anything; try another seed, or a longer one")
	}
}

// explain keeps the story and the logs of a run that has failed.
func (s *soak) explain() {
	if !s.Failed() {
		return
	}
	dir, err := os.MkdirTemp("", "headgate-soak-")
	s.must(err)
	for _, p := range s.processes {
		s.must(os.WriteFile(filepath.Join(dir, p.name+".log"), []byte(p.log.String()), 0o600))
	}
	for _, line := range s.story[max(0, len(s.story)-40):] {
		s.Log(line)
	}
	s.Logf("the logs are in %s; -soak.seed=%d plays the same faults again", dir, *seed)
}
