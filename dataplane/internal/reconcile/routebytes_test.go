package reconcile

import (
	"bytes"
	"net/netip"
	"testing"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/headgate/headgate/dataplane/fib"
	"github.com/headgate/headgate/dataplane/internal/budget"
	"github.com/headgate/headgate/internal/p4rt"
	"github.com/headgate/headgate/internal/property"
	"github.com/headgate/headgate/p4src"
)

func builtInTables(tb testing.TB) *ownTables {
	catalog, err := p4rt.ParseCatalog(p4src.P4Info())
	if err != nil {
		tb.Fatal(err)
	}
	o, _ := findOwn(&finder{Catalog: catalog}).layout(nil).(own)
	return o.ownTables
}

func TestRoutesAreEncodedAsTheLibraryDoes(t *testing.T) {
	e := newRouteEncoder(builtInTables(t))
	property.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int{4, 16}).Draw(t, "size")
		address, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "address"))
		op := &budget.Op{
			Verb: budget.Verb(rapid.IntRange(0, 2).Draw(t, "verb")), Object: budget.Route,
			Key: fib.Key{Table: fib.Table(rapid.IntRange(0, 1).Draw(t, "table")), Prefix: netip.PrefixFrom(address, rapid.IntRange(0, 8*size).Draw(t, "bits")).Masked()},
			Via: budget.Via{Kind: budget.ViaKind(rapid.IntRange(1, int(budget.ViaSlices)).Draw(t, "kind")), ID: budget.ID(rapid.IntRange(1, 1<<20-1).Draw(t, "id"))},
		}
		same := func(encode func([]byte, *budget.Op) ([]byte, error), request proto.Message) {
			got, err := encode(nil, op)
			want, wantErr := proto.Marshal(request)
			if err != nil || wantErr != nil || !bytes.Equal(got, want) {
				t.Fatalf("got %x, want %x; %v, %v", got, want, err, wantErr)
			}
		}
		same(e.appendUpdate, &p4rt.WriteRequest{Updates: []*p4rt.Update{{Type: verbs[op.Verb], Entity: entity(e.tableEntry(op))}}})
		same(e.appendPattern, &p4rt.ReadRequest{Entities: []*p4rt.Entity{entity(e.tableEntry(op))}})
	})
}

func TestALongMessageIsSealed(t *testing.T) {
	value := bytes.Repeat([]byte{7}, 300)
	b, start := open(nil, lpmValue)
	var got p4rt.FieldMatch_LPM
	if err := proto.Unmarshal(seal(append(b, value...), start), &got); err != nil || !bytes.Equal(got.GetValue(), value) {
		t.Errorf("it decodes as %v; %v", &got, err)
	}
}

func BenchmarkEncodingABatch(b *testing.B) {
	tables, messages := builtInTables(b), newRouteUpdates()
	ops, request := make([]budget.Op, maxUpdates), new(p4rt.WriteRequest)
	for i := range ops {
		prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{20, byte(i >> 8), byte(i)}), 24)
		ops[i] = budget.Op{Object: budget.Route, Key: fib.Key{Prefix: prefix}, Via: budget.Via{Kind: budget.ViaClass, ID: 1}}
		request.Updates = append(request.Updates, messages.update(tables, &ops[i]))
	}
	var encoded []byte
	var err error
	b.Run("library", func(b *testing.B) {
		for b.Loop() {
			if encoded, err = (proto.MarshalOptions{}).MarshalAppend(encoded[:0], request); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("ours", func(b *testing.B) {
		for e := newRouteEncoder(tables); b.Loop(); encoded = encoded[:0] {
			for i := range ops {
				if encoded, err = e.appendUpdate(encoded, &ops[i]); err != nil {
					b.Fatal(err)
				}
			}
		}
	})
}
