package prefixmap

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"testing"
)

func TestItAgreesWithAPlainMap(t *testing.T) {
	var m Map[int]
	plain, random := map[netip.Prefix]int{}, rand.New(rand.NewPCG(1, 1))
	addresses := []string{"0.0.0.0", "10.0.0.0", "255.255.255.255", "::", "::ffff:10.0.0.0", "2001:db8::"}
	for i := range 5000 {
		address := netip.MustParseAddr(addresses[random.IntN(len(addresses))])
		p := netip.PrefixFrom(address, random.IntN(address.BitLen()+1))
		want, there := plain[p]
		if got, ok := m.Get(p); got != want || ok != there {
			t.Fatalf("%s has %d, %v; want %d, %v", p, got, ok, want, there)
		}
		if random.IntN(3) == 0 {
			m.Delete(p)
			delete(plain, p)
		} else {
			m.Set(p, i)
			plain[p] = i
		}
	}
	if got := maps.Collect(m.All()); m.Len() != len(plain) || !maps.Equal(got, plain) {
		t.Errorf("it has %d: %v; want %v", m.Len(), got, plain)
	}
}
