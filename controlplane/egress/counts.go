package egress

import (
	"net/netip"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// input is a way in for records.
type input uint8

const (
	inBMP input = iota
	inSFlow
	inIPFIX
	inReports
)

// fate is what became of a record.
type fate uint8

const (
	wasRead fate = iota
	wasIgnored
	wasUnknown
	wasMalformed
	hadNoTemplate
	hadNoRoom
	wasFromStranger
)

var (
	inputNames = [...]string{"bmp", "sflow", "ipfix", "reports"}
	fateNames  = [...]string{"read", "ignored", "unknown", "malformed", "no_template", "no_room", "stranger"}
)

type counts struct {
	records   [len(inputNames)][len(fateNames)]atomic.Uint64
	announced atomic.Uint64
	withdrawn atomic.Uint64
	strangers rate.Sometimes
}

func (c *counts) add(in input, f fate, n int) { c.records[in][f].Add(uint64(n)) }

func (c *counts) byName() map[string]map[string]uint64 {
	all := map[string]map[string]uint64{}
	for in, input := range inputNames {
		all[input] = map[string]uint64{}
		for f, fate := range fateNames {
			all[input][fate] = c.records[in][f].Load()
		}
	}
	return all
}

const logPace = time.Minute

func (c *Controller) stranger(in input, from netip.Addr) {
	c.counts.add(in, wasFromStranger, 1)
	c.counts.strangers.Do(func() {
		c.log.Warn("input from an address that is not one router's; see the key sources", "input", inputNames[in], "from", from.Unmap())
	})
}
