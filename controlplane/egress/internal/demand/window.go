// Package demand turns samples of traffic into a rate for each prefix. It is pure.
package demand

import (
	"net/netip"
	"slices"
	"time"
)

// Key is what is kept of a packet.
type Key struct {
	Destination netip.Addr
	// Interface is the one that it left by, or [routes.Unplaced] where that is not known.
	Interface int32
	DSCP      uint8
}

// Rates is bits a second.
type Rates map[Key]float64

const (
	buckets = 10
	// maxKeys bounds a bucket, and the long records. A full bucket counts a new address as
	// the first of its /24 or /48, and at twice the size refuses it.
	maxKeys = 1 << 17
	// longestRecord is more than any exporter's active timeout.
	longestRecord = time.Hour
)

type bucket struct {
	start time.Time
	// after is when the router was last heard before it. An exporter that sends in batches
	// reports what it has seen since then. In a window's first bucket that is not known.
	after time.Time
	bits  map[Key]float64
}

// span is a flow record that is longer than a bucket.
type span struct {
	key        Key
	rate       float64
	start, end time.Time
}

// Window is one router's recent traffic. It ends when the router was last
// heard, so an exporter that falls silent does not look like a drop in demand.
type Window struct {
	Length time.Duration

	first, last time.Time
	// pause is the longest recent time between two datagrams, and pausedAt when it ended.
	pause    time.Duration
	pausedAt time.Time
	buckets  []bucket
	spans    []span
}

// Heard moves the window's end, for any datagram from the router.
func (w *Window) Heard(now time.Time) {
	after := w.last
	if w.last.IsZero() || w.wasOutage(now) {
		w.first, w.buckets, after = now, nil, time.Time{}
	}
	w.last = now
	width := w.Length / buckets
	start := w.first.Add(now.Sub(w.first).Truncate(width))
	if n := len(w.buckets); n > 0 && !start.After(w.buckets[n-1].start) {
		return
	}
	w.buckets = slices.DeleteFunc(w.buckets, func(b bucket) bool { return b.after.IsZero() || start.Sub(b.start) >= buckets*width })
	w.buckets = append(w.buckets, bucket{start, after, map[Key]float64{}})
	w.spans = slices.DeleteFunc(w.spans, func(s span) bool { return s.end.Before(w.buckets[0].after) })
}

// wasOutage judges the silence that has just ended. One that is long both for the window and
// for this router means lost datagrams, and the window must not average over it.
func (w *Window) wasOutage(now time.Time) bool {
	silence, usual := now.Sub(w.last), w.pause
	if silence >= w.pause || now.Sub(w.pausedAt) > 4*w.Length {
		w.pause, w.pausedAt = silence, now
	}
	return silence > w.Length/4 && silence > 4*usual
}

// LastHeard is zero before the first datagram.
func (w *Window) LastHeard() time.Time { return w.last }

// Warm reports whether the window holds enough to go by.
func (w *Window) Warm() bool {
	return len(w.buckets) > 0 && !w.buckets[0].after.IsZero() && w.last.Sub(w.buckets[0].after) >= w.Length/2
}

// Add counts bytes of the datagram that was last heard, and reports whether there was room.
// A flow that lasted long is played back from now on at its own pace, since all at once it would be a spike.
func (w *Window) Add(key Key, bytes float64, lasted time.Duration) bool {
	if lasted > w.Length/buckets {
		if len(w.spans) >= buckets*maxKeys {
			return false
		}
		w.spans = append(w.spans, span{key, 8 * bytes / lasted.Seconds(), w.last, w.last.Add(min(lasted, longestRecord))})
		return true
	}
	bits := w.buckets[len(w.buckets)-1].bits
	if _, known := bits[key]; !known && len(bits) >= maxKeys {
		length := 48
		if key.Destination.Is4() {
			length = 24
		}
		key.Destination = netip.PrefixFrom(key.Destination, length).Masked().Addr()
		if _, known = bits[key]; !known && len(bits) >= 2*maxKeys {
			return false
		}
	}
	bits[key] += 8 * bytes
	return true
}

// AddTo adds the window's rates to a sum.
func (w *Window) AddTo(sum Rates) {
	if !w.Warm() {
		return
	}
	from := w.buckets[0].after
	seconds := w.last.Sub(from).Seconds()
	for _, b := range w.buckets {
		for key, bits := range b.bits {
			sum[key] += bits / seconds
		}
	}
	for _, s := range w.spans {
		if overlap := min(s.end.Sub(from), w.last.Sub(from)) - max(s.start.Sub(from), 0); overlap > 0 {
			sum[s.key] += s.rate * overlap.Seconds() / seconds
		}
	}
}
