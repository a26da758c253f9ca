package wire

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// FuzzMessage checks that no message panics a parser, and that every route we
// accept reads back the same once we have sent it on.
func FuzzMessage(f *testing.F) {
	for _, c := range slices.Concat(errorHandling, parserTraps) {
		f.Add(byte(TypeUpdate), byte(0), c.body)
	}
	f.Add(byte(TypeOpen), byte(0), fullOpen.Marshal()[HeaderLen:])
	f.Add(byte(TypeNotification), byte(0), []byte("\x06\x02\x03a\x1bc"))
	f.Add(byte(TypeRouteRefresh), byte(0), RouteRefresh(attr.IPv6)[HeaderLen:])
	f.Add(byte(TypeUpdate), byte(4), updateBody("", origin+"400206 0202 0001 5ba0"+nextHop+"c01106 0201 fa56ea00", prefix4))
	f.Fuzz(func(t *testing.T, kind, session byte, input []byte) {
		_, _, _ = NewReader(bytes.NewReader(input)).Next()
		_, _ = ParseAttributes(input, session&4 != 0)
		typ, body, err := NewReader(bytes.NewReader(Message(Type(kind), input))).Next()
		switch {
		case err != nil:
		case typ == TypeOpen:
			_, err = ParseOpen(body)
		case typ == TypeNotification:
			err = ParseNotification(body)
		case typ == TypeRouteRefresh:
			ParseRouteRefresh(body)
		case typ == TypeUpdate:
			d := Decoder{Families: attr.AllFamilies, AddPath: attr.Families(session & 3), TwoOctet: session&4 != 0, External: session&8 != 0}
			var u attr.Update
			if _, err = d.Decode(body, &u); err == nil {
				for i := range u.Announced {
					checkForwarding(t, d.AddPath, &u.Announced[i])
				}
			}
		}
		if err != nil && strings.ContainsFunc(err.Error(), unicode.IsControl) {
			t.Errorf("control characters in %q", err)
		}
	})
}

func checkForwarding(t *testing.T, addPath attr.Families, a *attr.Announcement) {
	t.Helper()
	if n := a.NLRI[0].Prefix; n != n.Masked() || a.Set.Path.Len() > len(a.Set.Path.String()) {
		t.Fatalf("accepted %s with path %x", n, a.Set.Path)
	}
	b, err := (&Encoder{AddPath: addPath}).AppendAnnouncements(nil, &a.Set, a.NLRI[:1])
	if err != nil {
		return // a two-octet path can outgrow the message
	}
	var u attr.Update
	fault, err := (&Decoder{Families: attr.AllFamilies, AddPath: addPath}).Decode(b[HeaderLen:], &u)
	if err != nil || fault != "" || len(u.Announced) != 1 || u.Announced[0].Set != a.Set || u.Announced[0].NLRI[0] != a.NLRI[0] {
		t.Fatalf("%+v reads back as %+v (%s, %v)", a, u, fault, err)
	}
}
