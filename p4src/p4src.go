// Package p4src holds Headgate's P4 pipeline, compiled for bmv2. The embedded
// switch runs the same files. For Tofino it has the P4Info, and a packer.
package p4src

//go:generate go run ./internal/generate

import (
	"crypto/sha256"
	_ "embed"
	"encoding/binary"
	"sync"
)

var (
	//go:embed compiled/headgate.p4info.bin
	p4info string
	//go:embed compiled/headgate.json
	deviceConfig string
	//go:embed compiled/tna/headgate.p4info.bin
	tofinoP4Info string
)

// P4Info returns the pipeline's P4Info as a binary protobuf.
func P4Info() []byte { return []byte(p4info) }

// DeviceConfig returns the pipeline as bmv2 JSON.
func DeviceConfig() []byte { return []byte(deviceConfig) }

// TofinoP4Info returns the P4Info of the pipeline for Tofino, as a binary
// protobuf. Its device config is not built in: "make p4-tofino" makes one.
func TofinoP4Info() []byte { return []byte(tofinoP4Info) }

// Cookie identifies this build of the pipeline: it is a hash of [P4Info] and [DeviceConfig].
func Cookie() uint64 { return cookie() }

var cookie = sync.OnceValue(func() uint64 {
	sum := sha256.Sum256([]byte(p4info + deviceConfig))
	return binary.BigEndian.Uint64(sum[:])
})
