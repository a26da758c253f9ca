package csvfile

import (
	"fmt"
	"net/netip"
	"slices"
)

// Row is one row below the header.
type Row struct {
	*table
	line  int
	cells []string
}

// Text is the cell in a column that was given to [Read].
func (r Row) Text(column string) string {
	if at := r.places[slices.Index(r.columns, column)]; at < len(r.cells) {
		return r.cells[at]
	}
	return ""
}

// Prefix reads a cell with a prefix, or with one address.
func (r Row) Prefix(column string) (netip.Prefix, error) {
	text := r.Text(column)
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		var address netip.Addr
		address, err = netip.ParseAddr(text)
		prefix = netip.PrefixFrom(address, address.BitLen())
	}
	switch {
	case err != nil || prefix.Addr().Is4In6():
		return prefix, r.Errorf("%.80q is not a prefix such as 192.0.2.0/24 or 2001:db8::/32", text)
	case prefix != prefix.Masked():
		return prefix, r.Errorf("%s has host bits set; is it %s?", prefix, prefix.Masked())
	}
	return prefix, nil
}

// Errorf is an error that names the row's file and line.
func (r Row) Errorf(format string, args ...any) error {
	return fmt.Errorf("%s:%d: %s", r.path, r.line, fmt.Sprintf(format, args...))
}
