package p4rt

import (
	"bytes"
	"fmt"
	"unicode"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
)

// Catalog finds the objects of a P4Info by alias or by full name. A missing
// one is nil, on which the getters, Field and Param are safe.
type Catalog struct {
	Info           *P4Info
	Tables         map[string]*Table
	Actions        map[string]*ActionInfo
	Profiles       map[string]*ActionProfile
	Counters       map[string]*Counter
	DirectCounters map[string]*DirectCounter
	Meters         map[string]*Meter
	// Headers holds "packet_in" and "packet_out".
	Headers map[string]*ControllerPacketMetadata
}

// ParseP4Info reads protobuf's binary or text form. Text with a field that
// this schema lacks is refused, since that field could not be passed on.
func ParseP4Info(data []byte) (*P4Info, error) {
	info := new(P4Info)
	isBinary := bytes.ContainsFunc(data, func(r rune) bool { return r < ' ' && !unicode.IsSpace(r) })
	if isBinary {
		if err := proto.Unmarshal(data, info); err != nil {
			return nil, fmt.Errorf("reading the P4Info: %w", err)
		}
	} else if err := prototext.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), info); err != nil {
		return nil, fmt.Errorf("reading the P4Info as text (its binary form may hold any field): %w", err)
	}
	return info, nil
}

// ParseCatalog indexes a P4Info in either form.
func ParseCatalog(data []byte) (*Catalog, error) {
	info, err := ParseP4Info(data)
	if err != nil {
		return nil, err
	}
	return NewCatalog(info), nil
}

// NewCatalog indexes info.
func NewCatalog(info *P4Info) *Catalog {
	return &Catalog{
		Info:           info,
		Tables:         byName(info.GetTables()),
		Actions:        byName(info.GetActions()),
		Profiles:       byName(info.GetActionProfiles()),
		Counters:       byName(info.GetCounters()),
		DirectCounters: byName(info.GetDirectCounters()),
		Meters:         byName(info.GetMeters()),
		Headers:        byName(info.GetControllerPacketMetadata()),
	}
}

func byName[T interface{ GetPreamble() *Preamble }](objects []T) map[string]T {
	index := make(map[string]T, 2*len(objects))
	for _, o := range objects {
		index[o.GetPreamble().GetAlias()] = o
	}
	for _, o := range objects {
		index[o.GetPreamble().GetName()] = o
	}
	delete(index, "")
	return index
}

// Field returns the match field of that name, or nil.
func (x *Table) Field(name string) *MatchField { return named(x.GetMatchFields(), name) }

// Param returns the parameter of that name, or nil.
func (x *ActionInfo) Param(name string) *ActionInfo_Param { return named(x.GetParams(), name) }

// Field returns the header field of that name, or nil.
func (x *ControllerPacketMetadata) Field(name string) *ControllerPacketMetadata_Metadata {
	return named(x.GetMetadata(), name)
}

func named[T interface{ GetName() string }](parts []T, name string) (none T) {
	for _, p := range parts {
		if p.GetName() == name {
			return p
		}
	}
	return none
}
