package softswitch_test

import (
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/softswitch"
	"github.com/headgate/headgate/internal/p4rt"
)

func TestTofinoReservesABlockForEachGroup(t *testing.T) {
	_, c := startLike(t, softswitch.Config{Like: fib.Tofino})
	addMembers(c, 1)
	group := func(id int, maxSize int32) *p4rt.Entity {
		g := c.Group(selector, uint32(id), 1)
		g.GetActionProfileGroup().MaxSize = maxSize
		return g
	}
	for id := 1; id <= 128; id++ {
		c.Insert(group(id, 480))
	}
	attemptAll(t, c, []attempt{
		{"a group beside 128 of the widest", insert, group(200, 1), codes.ResourceExhausted},
		{"making room", remove, group(1, 0), codes.OK},
		{"two words", insert, group(201, 121), codes.OK},
		{"one word", insert, group(202, 65), codes.OK},
		{"another", insert, group(203, 120), codes.OK},
		{"one more", insert, group(204, 1), codes.ResourceExhausted},
		{"freeing two words", remove, group(201, 0), codes.OK},
		{"a small group in their place", insert, group(205, 1), codes.OK},
		{"freeing one word", remove, group(202, 0), codes.OK},
		{"two words, which are free but apart", insert, group(206, 240), codes.ResourceExhausted},
		{"freeing the other", remove, group(203, 0), codes.OK},
		{"two words again", insert, group(206, 240), codes.OK},
	})
}
