package sairedis

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/headgate/headgate/sai-shim/internal/sai"
)

const (
	bridgePort = "BRIDGE_PORT"
	fdbEntry   = "FDB_ENTRY"
	disabled   = "EGRESS_DISABLE"
)

// linkEnds names the attributes that hold the two ends of each type's link.
// Without the first, the link is from the object itself.
var linkEnds = map[string]struct{ from, to string }{
	"LAG": {}, "VLAN": {},
	"LAG_MEMBER":  {"LAG_ID", "PORT_ID"},
	"VLAN_MEMBER": {"VLAN_ID", "BRIDGE_PORT_ID"},
	bridgePort:    {to: "PORT_ID"},
	fdbEntry:      {to: "BRIDGE_PORT_ID"},
}

// parseLink returns no link for a call that says nothing of where ports are.
func parseLink(typeName string, c sai.Call, key string, fields []string) (link *Link, err error) {
	ends, wired := linkEnds[typeName]
	if !wired || c.Op == sai.Get {
		return link, nil
	}
	l, matters := Link{ID: c.Key.ID, From: c.Key.ID}, c.Op != sai.Set
	if typeName == fdbEntry {
		k, err := parseEntryKey(key)
		if err != nil {
			return nil, err
		}
		if l.MAC, err = parseMAC(k.MAC); err != nil {
			return nil, err
		}
	}
	for _, field := range fields {
		name, value, _ := strings.Cut(strings.TrimPrefix(field, "SAI_"+typeName+"_ATTR_"), "=")
		switch name {
		case "":
		case ends.from:
			l.From, err = parseID(value)
		case ends.to:
			l.To, err = parseID(value)
			matters = true
		case disabled:
			l.Disabled, matters = value == "true", true
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	if matters {
		link = &l
	}
	return link, nil
}

// notification takes the MACs that the switch has learned. One that has aged
// out is still best looked for where it was.
func (p *parser) notification(text string) error {
	name, rest, _ := strings.Cut(text, "|")
	if name != "fdb_event" {
		return nil
	}
	var events []struct {
		Key   string `json:"fdb_entry"`
		Event string `json:"fdb_event"`
		List  []struct{ ID, Value string }
	}
	if body, _, _ := strings.Cut(rest, "|"); json.Unmarshal([]byte(body), &events) != nil {
		return errors.New("the FDB events are not a JSON list")
	}
	var learned []Event
	for _, e := range events {
		if !strings.HasSuffix(e.Event, "_LEARNED") && !strings.HasSuffix(e.Event, "_MOVE") {
			continue
		}
		var fields []string
		for _, a := range e.List {
			fields = append(fields, a.ID+"="+a.Value)
		}
		link, err := parseLink(fdbEntry, sai.Call{Op: sai.Create}, e.Key, fields)
		if err != nil {
			return err
		}
		learned = append(learned, Event{Kind: Wiring, Line: p.line, At: p.at, Link: link})
	}
	p.Events = append(p.Events, learned...)
	return nil
}
