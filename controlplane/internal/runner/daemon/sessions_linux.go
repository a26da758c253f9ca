package daemon

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
)

// Sessions returns how many BGP sessions are established, and a count that changes with every update.
func (d *Daemon) Sessions(ctx context.Context) (established int, updates uint64, err error) {
	if d.isFRR {
		return d.frrSessions(ctx)
	}
	answer, err := d.Ask(ctx, "show protocols all")
	for line := range strings.Lines(answer) {
		key, values, _ := strings.Cut(strings.TrimSpace(line), ":")
		if key == "BGP state" && strings.TrimSpace(values) == "Established" {
			established++
		}
		if strings.HasSuffix(key, "port updates") || strings.HasSuffix(key, "port withdraws") {
			for value := range strings.FieldsSeq(values) {
				count, _ := strconv.ParseUint(value, 10, 64) // dashes stand for none
				updates += count
			}
		}
	}
	return established, updates, err
}

func (d *Daemon) frrSessions(ctx context.Context) (established int, updates uint64, err error) {
	answer, err := d.Ask(ctx, "show bgp neighbors json")
	if err != nil {
		return 0, 0, err
	}
	var peers map[string]struct {
		BGPState     string
		MessageStats struct{ UpdatesSent, UpdatesRecv uint64 }
	}
	if err := json.Unmarshal([]byte(answer), &peers); err != nil {
		return 0, 0, fmt.Errorf("reading FRR's neighbours: %w", err)
	}
	for _, p := range peers {
		updates += p.MessageStats.UpdatesSent + p.MessageStats.UpdatesRecv
		if p.BGPState == "Established" {
			established++
		}
	}
	return established, updates, nil
}
