package capture

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/controlplane/internal/fabric/topology"
	"github.com/headgate/headgate/internal/texttable"
)

// Way is what became of one packet.
type Way struct {
	scenario.Path
	// Frames has it as its host sent it, and then as it left each switch that it did.
	Frames [][]byte
}

// Folder is the files of one failure, by their names.
type Folder map[string][]byte

// AddPackets adds packets.pcap, and packets.txt, which has a heading and then says whose frames are which.
func (f Folder) AddPackets(t *topology.Topology, heading string, at time.Time, ways []Way) error {
	const longestFrame = 1 << 16
	var pcap, index bytes.Buffer
	w, table, frames := pcapgo.NewWriter(&pcap), texttable.New("Frames", "To", "Way", "End"), 0
	err := w.WriteFileHeader(longestFrame, layers.LinkTypeEthernet)
	for _, way := range ways {
		table.Add(fmt.Sprint(frames+1, "-", frames+len(way.Frames)), way.To, strings.Join(t.Names(way.Nodes), " > "), way.End)
		for _, frame := range way.Frames {
			frames++
			info := gopacket.CaptureInfo{Timestamp: at.Add(time.Duration(frames) * time.Microsecond), CaptureLength: len(frame), Length: len(frame)}
			err = errors.Join(err, w.WritePacket(info, frame))
		}
	}
	fmt.Fprintf(&index, "%s\nEach is there as its host sent it, and then as it left each switch.\n\n", heading)
	err = errors.Join(err, table.Print(&index))
	f["packets.pcap"], f["packets.txt"] = pcap.Bytes(), index.Bytes()
	return err
}

// Write makes a folder if need be, and replaces the files of these names in it.
func (f Folder) Write(dir string) error {
	for name, data := range f {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
			return err
		}
		if err := os.WriteFile(path, data, 0o666); err != nil {
			return err
		}
	}
	return nil
}
