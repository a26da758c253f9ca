//go:build bmv2

package bmv2tests

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4files"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/publicdata"
)

// A sampleCase is entries, and frames to send once they are written.
type sampleCase struct {
	entries []*p4rt.Entity
	frames  []testbed.Frame
}

var (
	stfPacket     = regexp.MustCompile(`(?m)^packet +(\d+) +([0-9a-fA-F ]+)`)
	testgenPacket = regexp.MustCompile(`input_packet \{\s*packet: (".*")\s*port: (\d+)`)
	testgenEntity = regexp.MustCompile(`(?ms)^entities \{.*?^\}`)
)

// sampleCases has the packets of the sample's own test and random ones, on empty tables, and then P4Testgen's cases.
func sampleCases(t *testing.T, dir string) []sampleCase {
	read := func(pattern string) (texts []string) {
		paths, _ := filepath.Glob(filepath.Join(dir, pattern))
		for _, path := range paths {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			texts = append(texts, string(text))
		}
		return texts
	}
	cases, random := []sampleCase{{}}, rand.NewChaCha8([32]byte{})
	for _, m := range stfPacket.FindAllStringSubmatch(strings.Join(read("*.stf"), "\n"), -1) {
		port, _ := strconv.Atoi(m[1])
		if data, err := hex.DecodeString(strings.ReplaceAll(m[2], " ", "")); err == nil {
			cases[0].frames = append(cases[0].frames, testbed.Frame{Port: fib.Port(port), Data: data})
		}
	}
	if strings.Contains(dir, "runtime-index") {
		return cases // bmv2 aborts on an index beyond a stack
	}
	for range 16 {
		data := make([]byte, 128)
		_, _ = random.Read(data) // it never fails
		cases[0].frames = append(cases[0].frames, testbed.Frame{Port: 1, Data: data})
	}
	for _, text := range read("testgen/*") {
		var entities p4rt.ReadResponse
		m := testgenPacket.FindStringSubmatch(text)
		if m == nil || prototext.Unmarshal([]byte(strings.Join(testgenEntity.FindAllString(text, -1), "\n")), &entities) != nil {
			continue
		}
		data, _ := strconv.Unquote(m[1])
		port, _ := strconv.Atoi(m[2])
		cases = append(cases, sampleCase{entities.GetEntities(), []testbed.Frame{{Port: fib.Port(port), Data: []byte(data)}}})
	}
	return cases
}

// runSample returns what became of each entry and frame.
func runSample(t *testing.T, target testbed.Target, config *p4rt.ForwardingPipelineConfig, cases []sampleCase) (lines []string, _ error) {
	c := testbed.Dial(t, target.Address())
	c.Arbitrate(1)
	c.Next()
	if err := c.SetPipeline(p4rt.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, config); err != nil {
		return nil, err
	}
	for _, sample := range cases {
		var taken []*p4rt.Entity
		for _, e := range sample.entries {
			if c.Write(p4rt.Update_INSERT, e) == nil {
				taken = append(taken, e)
			}
		}
		for _, f := range sample.frames {
			left := target.Exchange(f)
			slices.SortFunc(left, func(a, b testbed.Frame) int { return 2*(int(a.Port)-int(b.Port)) + bytes.Compare(a.Data, b.Data) })
			lines = append(lines, fmt.Sprintf("with %d entries, %x gives %x", len(taken), f, left))
		}
		for _, e := range slices.Backward(taken) {
			c.Delete(e)
		}
	}
	return lines, nil
}

func TestSamplesOfP4CRunAsOnBMv2(t *testing.T) {
	dirs, _ := filepath.Glob(filepath.Join(publicdata.Path(t, "p4c-samples"), "*", "bmv2.json"))
	agreed, refused, frames, generated := 0, 0, 0, 0
	for _, path := range dirs {
		dir := filepath.Dir(path)
		t.Run(filepath.Base(dir), func(t *testing.T) {
			p, err := p4files.Files{P4Info: dir + "/p4info.txtpb", DeviceConfig: path}.Read()
			if err != nil {
				t.Fatal(err)
			}
			config, cases := &p4rt.ForwardingPipelineConfig{P4DeviceConfig: p.DeviceConfig}, sampleCases(t, dir)
			var ours []string
			if config.P4Info, err = p4rt.ParseP4Info(p.P4Info); err == nil {
				ours, err = runSample(t, testbed.StartEmbedded(t, softswitch.Config{}), config, cases)
			}
			if err != nil {
				refused++
				t.Log("refused:", err)
				return
			}
			theirs, err := runSample(t, testbed.StartBMv2(t), config, cases)
			if err != nil {
				t.Skip("bmv2 refuses it:", err)
			}
			for i := range ours {
				if ours[i] != theirs[i] {
					t.Fatalf("embedded: %s\nbmv2:     %s", ours[i], theirs[i])
				}
			}
			agreed, frames, generated = agreed+1, frames+len(ours), generated+len(cases)-1
		})
	}
	if t.Logf("of %d programs, %d agree on %d frames, %d of them P4Testgen's; %d are refused", len(dirs), agreed, frames, generated, refused); agreed <= refused {
		t.Error("too few agree")
	}
}

func TestAStageOfTheUsersOwnFiltersBesideOurs(t *testing.T) {
	files := p4files.Files{P4Info: filepath.Join(t.TempDir(), "p4info.txtpb"), DeviceConfig: filepath.Join(t.TempDir(), "bmv2.json")}
	if out, err := exec.Command("p4c-bm2-ss", "-I", "../p4src", "../examples/p4/firewall.p4", "-o", files.DeviceConfig, "--p4runtime-files", files.P4Info).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	p, err := files.Read()
	if err != nil {
		t.Fatal(err)
	}
	target := testbed.StartBMv2(t)
	mappedPlane(t, target, p, 0, mappedRoute("20.0.0.0/8", 2))
	frame, _ := hex.DecodeString("020000000101" + "020000000201" + "0800" + "45000014000000004011" + "5cd8" + "0a000001" + "14000001")
	c := clientOf(t, target, p)
	c.WriteAs(1)
	before := target.Exchange(testbed.Frame{Port: 1, Data: frame})
	c.Insert(c.Entry("blocked_sources", c.Do("deny"), testbed.Prefix("10.0.0.0/8")))
	if after := target.Exchange(testbed.Frame{Port: 1, Data: frame}); len(before) != 1 || len(after) != 0 {
		t.Errorf("it gave %x, and when blocked %x", before, after)
	}
}
