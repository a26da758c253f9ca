//go:build bmv2

package bmv2tests

import (
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/headgate/headgate/bmv2-tests/testbed"
	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

func bothTargets(t *testing.T) (embedded, bmv2 bench) {
	t.Helper()
	const seed = 0x0aff0001
	return benchOn(t, testbed.StartEmbedded(t, softswitch.Config{}), fib.V1Model, seed), benchOn(t, testbed.StartBMv2(t), fib.V1Model, seed)
}

func TestTargetsAgreeOnRandomFrames(t *testing.T) {
	embedded, bmv2 := bothTargets(t)
	// With weights above 1 each target lays out the slots in its own order.
	compareWithBMv2(t, embedded, bmv2, comparison{
		rounds: 40, weights: []int{1, 1, 1, 1, 1, 1, 1}, labels: []int{labelStarts, labelStartsBare, labelStartsTunnelled}, frame: randomFrame,
	})
}

// docs/guides/switch.md lists the rows that differ.
func TestErrorCodesOfBothTargets(t *testing.T) {
	embedded, bmv2 := bothTargets(t)
	const selector = "group_selector"
	for _, b := range []bench{embedded, bmv2} {
		b.group(fib.Weighted, 1, 2)
		b.Insert(b.Group(selector, 2), b.Entry("groups", testbed.ToMember(9), num(9)))
		for label := range int(b.Catalog.Tables["local_labels"].GetSize()) {
			b.Insert(b.Entry("local_labels", b.Do("end_label"), num(label)))
		}
	}
	b, hop := embedded, embedded.Do("to_next_hop", num(1))
	const insert, modify, remove = p4rt.Update_INSERT, p4rt.Update_MODIFY, p4rt.Update_DELETE
	for _, c := range []struct {
		what           string
		kind           p4rt.Update_Type
		entity         *p4rt.Entity
		embedded, bmv2 codes.Code
	}{
		{"insert an entry twice", insert, b.Entry("ipv4_routes", hop, familyV4.network(1)), codes.AlreadyExists, codes.AlreadyExists},
		{"insert a member twice", insert, b.Member(selector, 1, hop.GetAction()), codes.AlreadyExists, codes.AlreadyExists},
		{"insert a group twice", insert, b.Group(selector, 1, 1), codes.AlreadyExists, codes.AlreadyExists},
		{"modify an absent entry", modify, b.Entry("classes", hop, num(99)), codes.NotFound, codes.NotFound},
		{"delete an absent entry", remove, b.Entry("classes", nil, num(99)), codes.NotFound, codes.NotFound},
		{"delete an absent member", remove, b.Member(selector, 9999, nil), codes.NotFound, codes.NotFound},
		{"delete an absent group", remove, b.Group(selector, 99), codes.NotFound, codes.NotFound},
		{"point at an absent group", insert, b.Entry("groups", testbed.ToGroup(99), num(3)), codes.NotFound, codes.InvalidArgument},
		{"point at an empty group", insert, b.Entry("groups", testbed.ToGroup(2), num(4)), codes.OK, codes.Unknown},
		{"insert into a full table", insert, b.Entry("local_labels", b.Do("end_label"), num(99999)), codes.ResourceExhausted, codes.Unknown},
		{"delete a group in use", remove, b.Group(selector, 1), codes.FailedPrecondition, codes.Unknown},
		{"delete a member that an entry uses", remove, b.Member(selector, 9, nil), codes.FailedPrecondition, codes.Unknown},
		{"insert too large a group", insert, b.Group(selector, 5, 1025), codes.ResourceExhausted, codes.ResourceExhausted},
		{"insert it again, smaller", insert, b.Group(selector, 5, 1), codes.OK, codes.AlreadyExists},
		{"a value that is too wide", insert, b.Entry("classes", hop, num(1<<24)), codes.OutOfRange, codes.InvalidArgument},
		{"a one-shot set beside groups", insert, b.Entry("groups", b.OneShot(1), num(6)), codes.InvalidArgument, codes.InvalidArgument},
		{"delete a member of a group", remove, b.Member(selector, 2, nil), codes.FailedPrecondition, codes.Unknown},
	} {
		ours, theirs := embedded.Try(c.kind, c.entity)[0], bmv2.Try(c.kind, c.entity)[0]
		if status.Code(ours) != c.embedded || status.Code(theirs) != c.bmv2 {
			t.Errorf("%s: got %v, and on bmv2 %v; want %v and %v", c.what, ours, theirs, c.embedded, c.bmv2)
		}
	}
}
