package scenario

import (
	"sync"

	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/controlplane/internal/policy/lower"
	"github.com/headgate/headgate/controlplane/internal/policy/staged"
)

// Staged is what a policy, in one phase, gives each switch. Several goroutines may use it.
type Staged struct {
	// mu guards stage.
	mu    sync.Mutex
	stage *lower.Stage
	// files is by switch. Those with the same text share one.
	files []*stagedFile
}

type stagedFile struct {
	text  string
	parse func() (*staged.Document, error)
}

// NewStaged renders every agent's document. Each is parsed when it is first needed.
func NewStaged(stage *lower.Stage) *Staged {
	s, byText := &Staged{stage: stage}, map[string]*stagedFile{}
	var b []byte
	for id := range topology.NodeID(len(stage.Nodes)) {
		b = stage.AppendAgent(b[:0], id)
		if byText[string(b)] == nil {
			text := string(b)
			byText[text] = &stagedFile{text, sync.OnceValues(func() (*staged.Document, error) {
				return staged.Parse("the policy of "+stage.Nodes[id].Name, []byte(text))
			})}
		}
		s.files = append(s.files, byText[string(b)])
	}
	return s
}

// Replace gives a switch a document that was not compiled here. It comes before any other use.
func (s *Staged) Replace(id topology.NodeID, d *staged.Document) {
	s.files[id] = &stagedFile{d.Text(), func() (*staged.Document, error) { return d, nil }}
}

// Fabric is the program that is coming in.
func (s *Staged) Fabric() *lower.Fabric { return s.stage.Fabric }

// Inside reports whether a switch is of the fabric.
func (s *Staged) Inside(id topology.NodeID) bool { return s.stage.Inside(id) }

// Text is that of an agent's document, or "" with no policy.
func (s *Staged) Text(id topology.NodeID) string {
	if s == nil {
		return ""
	}
	return s.files[id].text
}

// Digest is that of [Staged.Text], or "" with no policy.
func (s *Staged) Digest(id topology.NodeID) string {
	if s == nil {
		return ""
	}
	return staged.Digest(s.Text(id))
}

// Document is nil with no policy. One that is too large is an error.
func (s *Staged) Document(id topology.NodeID) (*staged.Document, error) {
	if s == nil {
		return nil, nil //nolint:nilnil // a nil document works
	}
	return s.files[id].parse()
}

// FRR is [lower.Stage.AppendFRR].
func (s *Staged) FRR(id topology.NodeID, then func(neighbor string) string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return string(s.stage.AppendFRR(nil, id, then))
}
