//go:build linux

package released

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/softswitch"
)

var (
	operator   master
	controller = master{"controller-7f", 7}
)

const (
	redProgram   = `{"format": 1, "labels": [{"label": 200000, "end": true}, {"label": 200001, "transit": [2, 3], "start": [{"port": 2, "weight": 3}, {"port": 3, "weight": 1}]}]}`
	greenProgram = `{"format": 1, "labels": [{"label": 201024, "end": true}, {"label": 201025, "start": [{"port": 3, "weight": 1}]}]}`
)

func newAgentSite(t *testing.T) *site {
	return newSite(t, "agent", map[string]string{"TARGET": testbed.StartEmbedded(t, softswitch.Config{}).Address()})
}

func TestAgentOpensItsFileAndStateFolder(t *testing.T) {
	t.Parallel()
	if toFreeze("agent", "state") {
		freezeState(newAgentSite(t))
	}
	s := newAgentSite(t)
	s.start("agent --config agent.yaml")
	api := s.dial(s.values["API"])
	s.sendTables()
	api.settle()
	s.comesToAnswerAsReleased("agent", agentsLooseKeys, func() document {
		return api.get("/drained", "/state", "/staged-policy", "/budget", "/ports/port", "/neighbors/neighbor", "/peers/peer", "/rpas/rpa",
			"/slices/switch", "/slices/slice", "/slices/program", "/routes/route", "/explain/route[prefix=20.2.0.0/15]", "/explain/route[prefix=10.255.0.1/32]",
			"/lookup/route[address=20.4.0.1]/prefix", "/overview/rpas", "/system/name", "/system/asn", "/system/router_id")
	})
	s.comesToAnswerAsReleased("agent-metrics", "", func() document { return s.metrics(s.values["HTTP"]) })

	if err := api.set(master{controller.role, controller.epoch - 1}, "/drained", "false"); status.Code(err) != codes.PermissionDenied {
		t.Errorf("a controller of an earlier epoch got %v", err)
	}
	// Each change still has its owner, and what lies under it.
	s.check(api.set(controller, "/drained", "false"))
	s.run("budget set --reset --api " + s.values["API"])
	api.shows(`{"/drained": false, "/budget": {"groups": 64, "members": 1024, "group_size": 32, "classes": 100, "tolerance": 0.04, "quiet_ns": 20000000, "keep_next_hops": true}}`)
}

const agentsLooseKeys = "since last_heartbeat reason why detail details warnings capabilities updates_received updates_sent sending group class used"

func freezeState(s *site) {
	stop := s.start("agent --config agent.yaml")
	api := s.dial(s.values["API"])
	s.run("budget set --groups 48 --members 900 --group-size 16 --classes 90 --tolerance 2% --quiet 30ms --keep-next-hops=false --api " + s.values["API"])
	s.run("rpa apply every-key.rpa.yaml --api " + s.values["API"])
	s.check(api.set(controller, "/rpas/rpa[name=owned]/document", `{"name": "owned", "route-attribute": [
		{"name": "w", "destination": {"prefixes": ["::/0 le 64"]}, "weights": [{"signatures": [{"peers": {"names": ["up1"]}}], "weight": 7}, {"signatures": [{}], "weight": 1}],
		 "expires-after": "876000h"}]}`))
	s.check(api.set(operator, "/ports/port[id=4]/enabled", "false"))
	s.check(api.set(controller, "/drained", "true"))
	s.check(api.set(controller, "/state", `"warm"`))
	s.check(api.set(controller, "/staged-policy", strconv.Quote(strings.ReplaceAll(s.read("staged.yaml"), "65100:30", "65100:31"))))
	api.programSlices()
	s.check(api.set(operator, "/slices/slice[name=green]/evicted", "true"))
	s.sendTables()
	api.settle()
	stop()
	s.keepState()
}

func (t tree) programSlices() {
	t.Helper()
	for name, program := range map[string]string{"red": redProgram, "green": greenProgram} {
		t.check(t.set(operator, "/slices/program[name="+name+"]", program))
		t.check(t.set(operator, "/slices/slice[name="+name+"]/heartbeat", "true"))
		t.shows(`{"/slices/slice[name=` + name + `]": {"health": "healthy", "in_use": true}}`)
	}
}

func (s *site) keepState() {
	files, err := filepath.Glob(filepath.Join(s.dir, "state", "*.json"))
	s.check(err)
	for _, path := range files {
		s.keep(filepath.Join("state", filepath.Base(path)))
	}
}

func TestTunerReadsRecordings(t *testing.T) {
	t.Parallel()
	if toFreeze("recordings") {
		freezeRecordings(newAgentSite(t))
	}
	s, answers := newSite(t, "recordings", nil), document{}
	for _, file := range []string{"restarted.rec", "restarted.rec.1", "rotated.rec"} {
		answers[file] = s.decode(s.run("budget tune --groups 8 --members 256 --json " + file))
	}
	s.answersAsReleased("recordings", "writes degraded_seconds", answers)
}

// freezeRecordings keeps the two files of an agent that was restarted, and the newer one of an agent that filled its file.
func freezeRecordings(s *site) {
	keep := func(from, to string) { s.check(writeFrozen("recordings/"+to, []byte(s.read(from)))) }
	s.check(os.RemoveAll(filepath.Join(s.dir, "state")))
	run := func(changes func(api tree, up1, up2 peer)) {
		stop := s.start("agent --config agent.yaml")
		api := s.dial(s.values["API"])
		up1, up2 := s.sendTables()
		api.settle()
		changes(api, up1, up2)
		api.settle()
		stop()
	}
	flap := func(api tree, _, up2 peer) {
		s.check(api.set(operator, "/ports/port[id=3]/enabled", "false"))
		api.settle()
		s.check(api.set(operator, "/ports/port[id=3]/enabled", "true"))
		up2.announce(700, "20.1.0.0/16")
		up2.withdraw("20.3.0.0/16", "0.0.0.0/0")
		api.shows(`{"/peers/peer[name=up2]": {"received": 3}}`)
	}
	run(func(tree, peer, peer) {})
	run(flap)
	keep("routes.rec", "restarted.rec")
	keep("routes.rec.1", "restarted.rec.1")

	run(func(api tree, up1, up2 peer) {
		random := rand.New(rand.NewPCG(1, 1))
		for older := s.read("routes.rec.1"); s.read("routes.rec.1") == older; {
			before, prefixes := s.read("routes.rec"), make([]string, 900)
			for i := range prefixes {
				prefixes[i] = fmt.Sprintf("%d.%d.%d.0/24", 30+random.IntN(90), random.IntN(256), random.IntN(256))
			}
			up2.announce(0, prefixes...)
			api.shows(`{"/lookup/route[address=` + strings.TrimSuffix(prefixes[899], "/24") + `]": {"prefix": "` + prefixes[899] + `"}}`)
			up2.withdraw(prefixes...)
			api.shows(`{"/peers/peer[name=up2]": {"received": 5}}`)
			// Running ahead of the disk would leave much of this in the newer file.
			testbed.WaitFor(s, "the recording to grow", func() bool { return s.read("routes.rec") != before })
		}
		flap(api, up1, up2)
	})
	keep("routes.rec", "rotated.rec")
}
