// Package mrtfile reads the IPv4 and IPv6 unicast routes of an MRT file (RFC
// 6396, with add-path as in RFC 8050): table dumps of both versions and BGP4MP
// updates, plain or packed with gzip or bzip2.
//
// It walks the records itself, since GoBGP's reader lacks TABLE_DUMP, guesses
// the width of AS numbers, and panics on some input.
package mrtfile

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"time"
)

// Peer is a router that the recorder had a session with.
type Peer struct {
	Address netip.Addr
	ASN     uint32
}

// IsRecorder reports whether the peer stands for the recording router's own routes.
// An AS of 0 does not say so: some routers list a real peer with it.
func (p Peer) IsRecorder() bool { return p.Address.IsUnspecified() }

// NLRI is a prefix with its add-path identifier, which is 0 without add-path.
type NLRI struct {
	Prefix netip.Prefix
	PathID uint32
}

// Event is what one peer said at one time about one address family.
type Event struct {
	Time time.Time
	Peer Peer
	// Down says that the session ended, which withdraws all of the peer's routes.
	Down      bool
	Withdrawn []NLRI
	Announced []NLRI
	// NextHop and Attributes belong to Announced. A dump may lack the next hop.
	NextHop    netip.Addr
	Attributes Attributes
}

// RecordError is a fault in one record.
type RecordError struct {
	File string
	// Record counts from 1. Offset is that of its first byte, after unpacking.
	Record int
	Offset int64
	Err    error
	// Skippable says that the record's length held, so that reading can go on.
	Skippable bool
}

func (e *RecordError) Error() string {
	return fmt.Sprintf("%s: record %d at byte %d: %v", e.File, e.Record, e.Offset, e.Err)
}

func (e *RecordError) Unwrap() error { return e.Err }

// Record types, RFC 6396 section 4.
const (
	typeTableDump   = 12
	typeTableDumpV2 = 13
	typeBGP4MP      = 16
	typeBGP4MPET    = 17

	headerLen = 12
	// A RIB record holds one prefix's paths from all peers; real ones stay under 1 MiB.
	maxRecordLen = 16 << 20
)

// Reader yields the events of one file, in order.
type Reader struct {
	name     string
	in       io.Reader
	file     io.Closer
	record   int
	offset   int64
	skipped  int
	peers    []Peer // the latest PEER_INDEX_TABLE
	sessions map[Peer]*session
	pending  []Event
	err      error // ends the reading
}

// Open opens the file at path. Its content, not its name, says how it is packed.
func Open(path string) (*Reader, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	r, err := NewReader(path, file)
	if err != nil {
		file.Close()
		return nil, err
	}
	r.file = file
	return r, nil
}

// NewReader reads from in, and calls it name in errors.
func NewReader(name string, in io.Reader) (*Reader, error) {
	buffered := bufio.NewReader(in)
	magic, err := buffered.Peek(10)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case len(magic) == 0:
		return nil, fmt.Errorf("%s: the file is empty", name)
	case bytes.HasPrefix(magic, []byte("\x1f\x8b\x08")):
		unpacked, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, fmt.Errorf("%s: bad gzip header: %w", name, err)
		}
		buffered = bufio.NewReader(unpacked)
	// "BZh" alone is also a timestamp of April 2005, so the block's magic must follow.
	case bytes.HasPrefix(magic, []byte("BZh")) && bytes.HasSuffix(magic, []byte("1AY&SY")):
		buffered = bufio.NewReader(bzip2.NewReader(buffered))
	}
	return &Reader{name: name, in: buffered, sessions: map[Peer]*session{}}, nil
}

// Close closes the file that [Open] opened.
func (r *Reader) Close() error {
	if r.file == nil {
		return nil
	}
	return r.file.Close()
}

// Records counts the records read so far.
func (r *Reader) Records() int { return r.record }

// Skipped counts the records so far that were of other protocols or families.
func (r *Reader) Skipped() int { return r.skipped }

// Next returns the next event, which the caller may keep, or [io.EOF] after the
// last. Any other error is a [*RecordError].
func (r *Reader) Next() (Event, error) {
	for len(r.pending) == 0 {
		if r.err != nil {
			return Event{}, r.err
		}
		if err := r.readRecord(); err != nil {
			r.pending = nil
			return Event{}, err
		}
	}
	event := r.pending[0]
	r.pending = r.pending[1:]
	return event, nil
}

func (r *Reader) readRecord() error {
	start := r.offset
	header, body, err := r.frame()
	if err != nil {
		if r.err = err; !errors.Is(err, io.EOF) {
			r.err = &RecordError{File: r.name, Record: r.record + 1, Offset: start, Err: err}
		}
		return r.err
	}
	r.record++
	r.offset += int64(headerLen + len(body.rest))

	at := time.Unix(int64(header.uint32()), 0).UTC()
	switch kind, subtype := header.uint16(), header.uint16(); kind {
	case typeTableDump:
		err = r.tableDump(at, subtype, body)
	case typeTableDumpV2:
		err = r.tableDumpV2(at, subtype, body)
	case typeBGP4MPET:
		err = r.bgp4mp(at.Add(time.Duration(body.uint32())*time.Microsecond), subtype, body)
	case typeBGP4MP:
		err = r.bgp4mp(at, subtype, body)
	default:
		r.skipped++
	}
	// What was read past the end is zeros, so being short explains any other fault.
	if body.short {
		err = errors.New("a field runs past the end of the record")
	}
	if err != nil {
		return &RecordError{File: r.name, Record: r.record, Offset: start, Err: err, Skippable: true}
	}
	return nil
}

func (r *Reader) frame() (header, body *cursor, err error) {
	head := make([]byte, headerLen)
	if n, err := io.ReadFull(r.in, head); errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, nil, fmt.Errorf("the file is cut off %d bytes into the record's header", n)
	} else if err != nil {
		return nil, nil, err
	}
	fields := cursor{rest: head[4:]}
	kind, _, length := fields.uint16(), fields.uint16(), fields.uint32()
	// Sections 4 and 5.3 give types up to 17, then 32, 33, 48 and 49.
	if known := kind <= typeBGP4MPET || kind == 32 || kind == 33 || kind == 48 || kind == 49; !known || kind == 0 {
		return nil, nil, fmt.Errorf("%d is not an MRT record type; the file is corrupt, or is not MRT (plain, gzip or bzip2)", kind)
	}
	if length > maxRecordLen {
		return nil, nil, fmt.Errorf("its length of %d bytes is over the limit of %d; the file is corrupt", length, maxRecordLen)
	}
	data := make([]byte, length)
	if n, err := io.ReadFull(r.in, data); errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return nil, nil, fmt.Errorf("the file is cut off after %d of the record's %d bytes", n, length)
	} else if err != nil {
		return nil, nil, err
	}
	return &cursor{rest: head}, &cursor{rest: data}, nil
}
