package mrtfile

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/headgate/headgate/internal/publicdata"
)

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

// counted puts a 16-bit length before hexadecimal text.
func counted(text string) string { return fmt.Sprintf(" %04x %s ", len(unhex(text)), text) }

func record(kind, subtype uint16, body string) []byte {
	header := unhex(fmt.Sprintf("00000064 %04x %04x", kind, subtype))
	return append(binary.BigEndian.AppendUint32(header, uint32(len(unhex(body)))), unhex(body)...)
}

func update(withdrawn, attributes, nlri string) string {
	body := counted(withdrawn) + counted(attributes) + nlri
	return fmt.Sprintf("%s %04x 02 %s", strings.Repeat("ff", 16), 19+len(unhex(body)), body)
}

const (
	narrowPeer = "fde9 fde8 0000 0001 c0000201 c0000202 "         // 192.0.2.1, AS 65001
	widePeer   = "fa56ea00 0000fde8 0000 0001 c0000201 c0000202 " // AS 4200000000
	nextHop    = " 400304 c0000209 "
	narrowPath = " 400206 0202 fde9 5ba0 "
	widePath   = " 400206 0201 fa56ea00 "
	ipv6       = " 20010db8000000000000000000000001 "
)

// One record of each kind, and the events that they hold.
var (
	everyKind = slices.Concat(
		record(typeTableDump, afiIPv4, "0000 0000 0a010000 10 01 00000000 c0000201 fde9"+counted(narrowPath+nextHop)),
		record(typeTableDumpV2, peerIndexTable, "01010101 0000 0002 00 01010101 c0000201 fde9 03 02020202"+ipv6+"fa56ea00"),
		record(typeTableDumpV2, ribIPv4, "00000000 08 0b 0001 0000 00000000"+counted(widePath+nextHop)),
		record(typeTableDumpV2, ribIPv6AddPath, "00000001 20 20010db8 0001 0001 00000000 00000007"+counted(widePath+"800e11 10"+ipv6)),
		record(typeTableDumpV2, ribGeneric, "00000002 0001 80"),
		record(typeBGP4MP, message, narrowPeer+update("080c", narrowPath+nextHop+"c01106 0201 fa56ea01 c00706 5ba0 01010101 c01208 fa56ea01 01010101", "090dff")),
		record(typeBGP4MPET, messageAS4AddPath, "0007a120"+widePeer+update("", widePath+"800f0a 0002 01 00000003 10 2002 800e1c 0002 01 10"+ipv6+"00 00000004 10 2003", "")),
		record(typeBGP4MP, stateChangeAS4, widePeer+"0001 0002"),
		record(typeBGP4MP, stateChangeAS4, widePeer+"0006 0001"),
	)
	everyEvent = []string{
		"40.0 {192.0.2.1 65001} false -[] +[{10.1.0.0/16 0}] 192.0.2.9 {[{2 [65001 23456]}] []}",
		"40.0 {192.0.2.1 65001} false -[] +[{11.0.0.0/8 0}] 192.0.2.9 {[{2 [4200000000]}] []}",
		"40.0 {2001:db8::1 4200000000} false -[] +[{2001:db8::/32 7}] 2001:db8::1 {[{2 [4200000000]}] []}",
		"40.0 {192.0.2.1 65001} false -[{12.0.0.0/8 0}] +[] invalid IP {[] []}",
		"40.0 {192.0.2.1 65001} false -[] +[{13.128.0.0/9 0}] 192.0.2.9 {[{2 [65001]} {2 [4200000001]}] [{192 7 [250 86 234 1 1 1 1 1]}]}",
		"40.5 {192.0.2.1 4200000000} false -[{2002::/16 3}] +[] invalid IP {[] []}",
		"40.5 {192.0.2.1 4200000000} false -[] +[{2003::/16 4}] 2001:db8::1 {[{2 [4200000000]}] []}",
		"40.0 {192.0.2.1 4200000000} true -[] +[] invalid IP {[] []}",
	}
)

func readAll(data []byte) (events []Event, errs []error) {
	r, err := NewReader("f", bytes.NewReader(data))
	if err != nil {
		return nil, []error{err}
	}
	for {
		event, err := r.Next()
		if errors.Is(err, io.EOF) {
			return events, errs
		}
		if err == nil {
			events = append(events, event)
			continue
		}
		errs = append(errs, err)
		if e, ok := errors.AsType[*RecordError](err); !ok || !e.Skippable {
			return events, errs
		}
	}
}

func gzipped(data []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write(data) // a buffer takes everything
	w.Close()
	return packed.Bytes()
}

func TestEveryKindOfRecord(t *testing.T) {
	// The bzip2 program made this file from everyKind.
	bzipped, err := os.ReadFile("testdata/every-kind.bz2")
	if err != nil {
		t.Fatal(err)
	}
	for packing, data := range map[string][]byte{"plain": everyKind, "gzip": gzipped(everyKind), "bzip2": bzipped} {
		events, errs := readAll(data)
		var got []string
		for _, e := range events {
			got = append(got, fmt.Sprintf("%s %v %v -%v +%v %v %v", e.Time.Format("05.0"), e.Peer, e.Down, e.Withdrawn, e.Announced, e.NextHop, e.Attributes))
		}
		if errs != nil || !slices.Equal(got, everyEvent) {
			t.Errorf("%s: errors %v, events\n%s", packing, errs, strings.Join(got, "\n"))
		}
	}
}

func TestFaultsNameTheRecord(t *testing.T) {
	good := record(typeBGP4MP, stateChangeAS4, widePeer+"0006 0001")
	packed := gzipped(slices.Concat(good, good))
	packed[len(packed)-5] ^= 1
	for _, c := range []struct {
		data   []byte
		want   string
		events int
	}{
		{nil, "f: the file is empty", 0},
		{[]byte("<html>Not found</html>"), "f: record 1 at byte 0: 27710 is not an MRT record type", 0},
		{slices.Concat(good, good[:5]), "f: record 2 at byte 36: the file is cut off 5 bytes into", 1},
		{slices.Concat(good, good[:12]), "f: record 2 at byte 36: the file is cut off after 0 of the record's 24 bytes", 1},
		{unhex("00000000 0010 0004 ffffffff"), "over the limit", 0},
		{packed, "f: record 3 at byte 72: gzip: invalid checksum", 2},
		{slices.Concat(record(typeTableDumpV2, ribIPv4, "00000000 00 0000"), good), "before the PEER_INDEX_TABLE", 1},
		{slices.Concat(record(typeBGP4MP, messageAS4, widePeer+update("080a", "", "21 0a00000000")), good), "record 1 at byte 0: a prefix length of 33", 1},
		{slices.Concat(record(typeBGP4MP, messageAS4, widePeer+update("", "800e03 000201", "")), good), "multiprotocol attribute is too short", 1},
		{slices.Concat(record(typeBGP4MP, messageAS4, widePeer+update("", narrowPath, "")), good), "AS path is malformed", 1},
		{slices.Concat(record(typeBGP4MP, messageAS4, "00"), good), "runs past the end of the record", 1},
	} {
		events, errs := readAll(c.data)
		if len(errs) != 1 || !strings.Contains(errs[0].Error(), c.want) || len(events) != c.events {
			t.Errorf("got %d events and %v; want %d and %q", len(events), errs, c.events, c.want)
		}
	}
}

// The figures are those of "bgpdump -m".
func TestRecordingsOfRealRouters(t *testing.T) {
	for name, want := range map[string][2]int{
		"bird-mrtdump_bgp": {12, 0}, "bird-mrtdump_rib": {18, 0}, "bird6-mrtdump_rib": {10, 0},
		"quagga_bgp": {18, 0}, "quagga_rib": {9, 0}, "ris.rrc06.updates.1427846400.gz": {1435, 122},
	} {
		data, err := os.ReadFile(publicdata.Path(t, "mrt/"+name))
		if err != nil {
			t.Fatal(err)
		}
		events, errs := readAll(data)
		var got [2]int
		for _, e := range events {
			got[0] += len(e.Announced)
			got[1] += len(e.Withdrawn)
		}
		if errs != nil || got != want {
			t.Errorf("%s: announced and withdrawn are %v, want %v; errors %v", name, got, want, errs)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add(everyKind)
	for i := range everyKind {
		if i%7 == 0 {
			f.Add(slices.Concat(everyKind[:i], []byte{0xff}, everyKind[i+1:]))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		events, _ := readAll(data)
		for _, e := range events {
			for _, n := range slices.Concat(e.Announced, e.Withdrawn) {
				if !n.Prefix.IsValid() || n.Prefix != n.Prefix.Masked() {
					t.Errorf("yielded the prefix %v", n.Prefix)
				}
			}
		}
	})
}

func open(capability string) string {
	n := len(unhex(capability))
	body := fmt.Sprintf("04 5ba0 005a c0000201 %02x 02 %02x %s", n+2, n, capability)
	return fmt.Sprintf("%s %04x 01 %s", strings.Repeat("ff", 16), 19+len(unhex(body)), body)
}

func TestTheBytesSayWhetherPlainRecordsHavePathIdentifiers(t *testing.T) {
	const offer, noOffer = "4504 0001 01 03", "4504 0001 01 01"
	for _, c := range []struct {
		name, open string
		lists      []string
		want       string
	}{
		{"they parse as prefixes too", offer, []string{"00000001 180a0102", "00000002 180a0102"}, "[{10.1.2.0/24 1}][{10.1.2.0/24 2}]"},
		{"they do not", offer, []string{"00000001 18ac1402 00000002 18ac1402"}, "[{172.20.2.0/24 1} {172.20.2.0/24 2}]"},
		{"the OPEN is in an earlier file", "", []string{"00000001 18ac1402"}, "[{172.20.2.0/24 1}]"},
		{"a default route has one", offer, []string{"00000000 00", "00000007 00"}, "[{0.0.0.0/0 0}][{0.0.0.0/0 7}]"},
		{"an earlier list settles a doubt", offer, []string{"00000001 080a", "180a0102 080b"}, "[{10.0.0.0/8 1}][{11.0.0.0/8 403308802}]"},
		{"the offer is not taken up", offer, []string{"00", "00 180a0102", "180a0102 080b"},
			"[{0.0.0.0/0 0}][{0.0.0.0/0 0} {10.1.2.0/24 0}][{10.1.2.0/24 0} {11.0.0.0/8 0}]"},
		{"none was offered", noOffer, []string{"00000001 18ac1402"}, "fault"},
		{"damage is no identifier", "", []string{"ff0a0102 080b"}, "fault"},
	} {
		var data []byte
		if c.open != "" {
			data = record(typeBGP4MP, messageAS4, widePeer+open(c.open))
		}
		for _, list := range c.lists {
			data = append(data, record(typeBGP4MP, messageAS4, widePeer+update("", widePath+nextHop, list))...)
		}
		events, errs := readAll(data)
		got := strings.Repeat("fault", len(errs))
		for _, e := range events {
			got += fmt.Sprint(e.Announced)
		}
		if got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func TestTableEntriesOfBGP4MP(t *testing.T) {
	events, errs := readAll(slices.Concat(
		record(typeBGP4MP, entry, narrowPeer+"0000 0001 00000000 0001 01 04 c0000209 100a01"+counted(narrowPath)),
		record(typeBGP4MP, entry, narrowPeer+"0000 0001 00000000 0002 01 10"+ipv6+"102002"+counted(narrowPath)),
		record(typeBGP4MP, entry, narrowPeer+"0000 0001 00000000 0001 02"),
	))
	var got string
	for _, e := range events {
		got += fmt.Sprintln(e.Announced, e.NextHop, e.Attributes.ASPath)
	}
	if want := "[{10.1.0.0/16 0}] 192.0.2.9 [{2 [65001 23456]}]\n[{2002::/16 0}] 2001:db8::1 [{2 [65001 23456]}]\n"; got != want || errs != nil {
		t.Errorf("got %s%v", got, errs)
	}
}
