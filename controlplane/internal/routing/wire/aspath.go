package wire

import (
	"encoding/binary"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

// parsePath checks an AS path of the width that the session agreed, and widens
// it. Confederation segments (RFC 5065 section 5) and AS 0 (RFC 7607) are malformed.
func parsePath(v string, twoOctet bool) (attr.Path, bool) {
	width := 4
	if twoOctet {
		width = 2
	}
	var wide []byte
	for rest := v; rest != ""; {
		if len(rest) < 2 || (rest[0] != attr.SegmentSet && rest[0] != attr.SegmentSequence) || rest[1] == 0 {
			return "", false
		}
		size := 2 + width*int(rest[1])
		if size > len(rest) {
			return "", false
		}
		if twoOctet {
			wide = append(wide, rest[:2]...)
			for i := 2; i < size; i += 2 {
				wide = append(wide, 0, 0, rest[i], rest[i+1])
			}
		}
		rest = rest[size:]
	}
	p := attr.Path(v)
	if twoOctet {
		p = attr.Path(wide)
	}
	if p.Count(0) > 0 {
		return "", false
	}
	return p, true
}

// mergeAS4 restores the four-octet ASNs that came through a two-octet speaker (RFC 6793 section 4.2.3).
func (w *walk) mergeAS4() {
	if w.set.Aggregator != "" && w.as4Aggregator != "" {
		if attr.ASN(be32(w.set.Aggregator)) != attr.ASTrans {
			return
		}
		w.set.Aggregator = w.as4Aggregator
	}
	keep := w.set.Path.Len() - w.as4Path.Len()
	if w.as4Path == "" || keep < 0 {
		return
	}
	var merged []byte
	for seg := range w.set.Path.Segments() {
		if keep == 0 {
			break
		}
		if seg.Len() > keep {
			merged = append(append(merged, attr.SegmentSequence, byte(keep)), seg[2:2+4*keep]...)
			break
		}
		merged, keep = append(merged, seg...), keep-seg.Len()
	}
	w.set.Path = attr.Path(append(merged, w.as4Path...))
}

// narrowPath writes a path for a two-octet speaker, and reports whether that lost an ASN.
func narrowPath(p attr.Path) (narrow string, lossy bool) {
	var b []byte
	for seg := range p.Segments() {
		b = append(b, seg[:2]...)
		for asn := range seg.ASNs() {
			b = binary.BigEndian.AppendUint16(b, asn.TwoOctet())
			lossy = lossy || attr.ASN(asn.TwoOctet()) != asn
		}
	}
	return string(b), lossy
}
