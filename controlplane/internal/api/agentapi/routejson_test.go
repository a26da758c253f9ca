package agentapi

import (
	"encoding/json"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
	"github.com/headgate/headgate/internal/property"
)

// The route is made by reflection, so that a new field is filled too.
func TestARouteSpellsItselfAsTheLibraryDoes(t *testing.T) {
	among := func(values ...any) *rapid.Generator[any] { return rapid.SampledFrom(values) }
	routes := rapid.MakeCustom[Route](rapid.MakeConfig{Types: map[reflect.Type]*rapid.Generator[any]{
		reflect.TypeFor[netip.Addr]():     among(netip.Addr{}, netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("::ffff:1.2.3.4"), netip.MustParseAddr(`fe80::1%a"<`)),
		reflect.TypeFor[netip.Prefix]():   among(netip.Prefix{}, netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("2001:db8::/32")),
		reflect.TypeFor[time.Time]():      among(time.Time{}, time.Unix(1e9, 0)),
		reflect.TypeFor[string]():         among("", "65001 65002", "a\"b", `\`, "<", ">", "&", "\x1b", "\x7f", "é\u2028\xff"),
		reflect.TypeFor[float64]():        among(0.0, 1.0, 1.0/3, -2.5, 1e-6, 9e-7, 1e20, 1e21),
		reflect.TypeFor[attr.Community](): among(attr.Community("\x00\x01\x00\x02"), attr.Community("\xff\xff\xff\x01"), attr.Community("\x00\x02345678"), attr.Community("12345678"), attr.Community("123456789012")),
	}})
	property.Check(t, func(t *rapid.T) {
		r := routes.Draw(t, "route")
		want, err := json.Marshal(r)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := r.AppendJSON([]byte("before")); err != nil || string(got) != "before"+string(want) {
			t.Fatalf("got\n%s\nwant\n%s\n%v", got, want, err)
		}
	})
}
