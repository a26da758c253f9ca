package p4map

import (
	"fmt"
	"math/big"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/headgate/headgate/internal/p4rt"
)

func number(text string, bits int) (*big.Int, error) {
	text = strings.TrimSpace(text)
	n, ok := new(big.Int).SetString(text, 0)
	if mac, err := net.ParseMAC(text); !ok && err == nil {
		n, ok = new(big.Int).SetBytes(mac), true
	} else if address, err := netip.ParseAddr(text); !ok && err == nil {
		n, ok = new(big.Int).SetBytes(address.AsSlice()), true
	}
	switch {
	case !ok || n.Sign() < 0:
		return nil, fmt.Errorf("%q is not a number, a MAC or an address", text)
	case n.BitLen() > bits:
		return nil, fmt.Errorf("%s does not fit in %d bits", text, bits)
	}
	return n, nil
}

// topBits is a mask of the first n bits of a field.
func topBits(n, bits int) *big.Int {
	one := big.NewInt(1)
	mask := new(big.Int).Lsh(one, uint(n))
	return mask.Lsh(mask.Sub(mask, one), uint(bits-n))
}

func canonical(n *big.Int) []byte { return p4rt.Canonical(n.Bytes()) }

// setConstant takes VALUE, and where the kind of match allows it VALUE/LENGTH, VALUE&&&MASK or LOW..HIGH.
func (t *term) setConstant(text string) error {
	if t.bits == 0 {
		t.value = []byte(text)
		return nil
	}
	first, second, mark := text, "", ""
	for _, m := range []string{"/", "&&&", ".."} {
		if before, after, found := strings.Cut(text, m); found {
			first, second, mark = before, after, m
		}
	}
	value, err := number(first, t.bits)
	if err != nil {
		return err
	}
	t.value = canonical(value)
	var extent *big.Int
	switch {
	case mark == "":
		return nil
	case mark == "/" && (t.kind == p4rt.MatchField_LPM || t.kind == p4rt.MatchField_TERNARY):
		if t.prefixLen, err = strconv.Atoi(second); err != nil || t.prefixLen < 1 || t.prefixLen > t.bits {
			return fmt.Errorf("the length must be from 1 to %d; to match all, leave the field out", t.bits)
		}
		extent = topBits(t.prefixLen, t.bits)
	case mark == "&&&" && t.kind == p4rt.MatchField_TERNARY, mark == ".." && t.kind == p4rt.MatchField_RANGE:
		if extent, err = number(second, t.bits); err != nil {
			return err
		}
	default:
		return fmt.Errorf("it takes a single value, and no %s", mark)
	}
	t.extent = canonical(extent)
	if mark == ".." && value.Cmp(extent) > 0 {
		return fmt.Errorf("%s is an empty range", text)
	}
	if mark != ".." && (extent.Sign() == 0 || new(big.Int).AndNot(value, extent).Sign() != 0) {
		return fmt.Errorf("%s has an empty mask, or bits outside it", text)
	}
	return nil
}
