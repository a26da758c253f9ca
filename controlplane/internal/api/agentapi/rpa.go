package agentapi

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/controlplane/internal/routing/rib"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/rpa"
)

// The branches that have to do with RPAs. All but the first cannot be listed.
const (
	RPAsPath         = "rpas/rpa"       // RPA, by name
	DryRunApplyPath  = "dry-run/apply"  // DryRun, by document, which is YAML or JSON
	DryRunRemovePath = "dry-run/remove" // DryRun, by rpa, which is a name
	ExplainPath      = "explain/route"  // Route with what each peer is sent, by prefix
)

// The members of an RPA that a Set may name.
const (
	DocumentMember = "document"
	// IfRevisionMember is not stored. It makes the Set fail unless the RPA has this revision.
	IfRevisionMember = "if_revision"
)

// StoredRPA is a document as an agent keeps it.
type StoredRPA struct {
	// Revision is never 0, and never comes twice on one agent with a state-dir.
	Revision uint64       `json:"revision"`
	Applied  time.Time    `json:"applied"`
	Document rpa.Document `json:"document"`
	// Owner is the controller that put it there, and Digest that of the text it sent, until someone else changes it.
	Owner  string `json:"owner,omitempty"`
	Digest string `json:"digest,omitempty"`
}

// RPA is a document in force, and what it is doing.
type RPA struct {
	Name string `json:"name"`
	StoredRPA
	Statements []rib.StatementStatus `json:"statements"`
	Warnings   []rpa.Problem         `json:"warnings,omitempty"`
}

// RPAOptions qualify an apply or a removal.
type RPAOptions struct {
	// DryRun changes nothing, and fills the result's Preview.
	DryRun bool
	// IfRevision, where set, is the revision that the RPA must have now; 0 is that it must not exist.
	IfRevision *uint64
}

// CheckRevision holds an RPA's revision, which is 0 where there is none, against IfRevision.
func (o RPAOptions) CheckRevision(name string, revision uint64) error {
	switch {
	case o.IfRevision == nil || *o.IfRevision == revision:
		return nil
	case revision == 0:
		return fmt.Errorf("RPA %q was expected at revision %d, but does not exist", name, *o.IfRevision)
	}
	return fmt.Errorf("RPA %q was expected at revision %d, but is at %d", name, *o.IfRevision, revision)
}

// RPAResult is the answer to an apply or a removal.
type RPAResult struct {
	Name string `json:"name"`
	// Revision is the one in force afterwards, or 0 for none.
	Revision uint64        `json:"revision"`
	Warnings []rpa.Problem `json:"warnings,omitempty"`
	Preview  *rib.Preview  `json:"dry_run,omitempty"`
}

// DryRun is a result, or why the change would be refused.
type DryRun struct {
	RPAResult
	Refused string `json:"refused,omitempty"`
}

func rpaPath(name string) gnmitree.Path { return gnmitree.At(RPAsPath).Keyed("name", name) }

// RPAs lists the RPAs in force, by name.
func (c *Client) RPAs(ctx context.Context) ([]RPA, error) {
	return gnmitree.All[RPA](ctx, c, gnmitree.At(RPAsPath))
}

// ApplyRPA adds a document, or replaces the one of its name.
func (c *Client) ApplyRPA(ctx context.Context, d rpa.Document, o RPAOptions) (RPAResult, error) {
	text, err := json.Marshal(d)
	if err != nil {
		return RPAResult{}, err
	}
	if o.DryRun {
		return c.dryRun(ctx, gnmitree.At(DryRunApplyPath).Keyed("document", string(text)), o)
	}
	request := &gnmi.SetRequest{Replace: []*gnmi.Update{gnmitree.Put(rpaPath(d.Name).Child(DocumentMember), text)}}
	if err := c.set(ctx, d.Name, request, o); err != nil {
		return RPAResult{}, err
	}
	applied, err := gnmitree.One[RPA](ctx, c, rpaPath(d.Name))
	if err != nil {
		return RPAResult{}, fmt.Errorf("RPA %s was applied, but could not be read back: %w", d.Name, err)
	}
	return RPAResult{Name: d.Name, Revision: applied.Revision, Warnings: applied.Warnings}, nil
}

// RemoveRPA removes a document. Unlike a bare gNMI delete, it fails for a name that is not there.
func (c *Client) RemoveRPA(ctx context.Context, name string, o RPAOptions) (RPAResult, error) {
	if o.DryRun {
		return c.dryRun(ctx, gnmitree.At(DryRunRemovePath).Keyed("rpa", name), o)
	}
	if _, err := gnmitree.One[RPA](ctx, c, rpaPath(name)); errors.Is(err, gnmitree.ErrNotFound) {
		return RPAResult{}, NoSuchRPA(name)
	} else if err != nil {
		return RPAResult{}, err
	}
	return RPAResult{Name: name}, c.set(ctx, name, &gnmi.SetRequest{Delete: []*gnmi.Path{{Elem: rpaPath(name)}}}, o)
}

// NoSuchRPA is the error for a name that no RPA has.
func NoSuchRPA(name string) error { return fmt.Errorf("no RPA is named %q", name) }

func (c *Client) set(ctx context.Context, name string, request *gnmi.SetRequest, o RPAOptions) error {
	if o.IfRevision != nil {
		request.Update = append(request.Update, gnmitree.Put(rpaPath(name).Child(IfRevisionMember), strconv.AppendUint(nil, *o.IfRevision, 10)))
	}
	_, err := c.Set(ctx, request)
	return err
}

func (c *Client) dryRun(ctx context.Context, query gnmitree.Path, o RPAOptions) (RPAResult, error) {
	answer, err := gnmitree.One[DryRun](ctx, c, query)
	switch {
	case err != nil:
		return RPAResult{}, err
	case answer.Refused != "":
		return RPAResult{}, status.Error(codes.FailedPrecondition, answer.Refused) // as the Set would say
	}
	return answer.RPAResult, o.CheckRevision(answer.Name, answer.Revision)
}
