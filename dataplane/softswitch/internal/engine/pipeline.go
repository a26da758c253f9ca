package engine

import (
	"math"
	"sync"
	"time"
)

// DropPort is the egress port that stands for a drop.
const DropPort = 511

// The values of instance_type.
const (
	normal = iota
	ingressClone
	egressClone
	_
	recirculated
	replicated
	resubmitted
)

// maxPasses bounds the runs of ingress and egress that one frame causes, since a program may loop.
const maxPasses = 2048

// Pipeline is a loaded program with its forwarding state.
type Pipeline struct {
	Tables   map[string]*Table
	Counters map[string][]Counter
	Meters   map[string][]Meter
	// Changing the clone sessions or the multicast groups needs the lock.
	Clones, Multicast map[uint32][]Replica

	mu sync.RWMutex

	blank    []Value // the fields of a packet before it is parsed
	varbits  int
	metadata [][2]int // the spans of slots that are not in headers
	std      standard

	start           *state
	errorCodes      [rejected]Value
	verify, update  []statement
	ingress, egress *node
	emitted         []*header

	spare sync.Pool
}

// Replica is one copy that a clone session or a multicast group makes.
type Replica struct{ Port, Instance uint32 }

// packet is the state of one frame on its way through.
type packet struct {
	fields  []Value
	varbits [][]byte
	scratch BitWriter
	journey
	pass
}

// journey is what a frame shares with its copies.
type journey struct {
	down *PortSet
	// traced packets are not counted, metered or cloned.
	traced bool
	steps  *[]Step // nil unless they are wanted
	passes *int
	// first is where passes points, in the frame itself.
	first int
}

// pass is what starts afresh with each parsing.
type pass struct {
	frame   []byte
	rest    []byte // what the parser has not taken
	length  int    // with the headers added and removed so far
	longest uint64
	args    []Value // of the running action
	jump    uint64
	failure parserError
	exited  bool

	cloneSession                 uint32
	clone, resubmit, recirculate repeat
}

// Step is a table that a packet met, and what that did with it.
type Step struct {
	Table, Action string
	Args          []Value
	Hit           bool
}

// Output is a frame that leaves the pipeline.
type Output struct {
	Port  uint32
	Frame []byte
}

// Change runs f with the pipeline's lock, while no packet is on its way. So
// each packet sees the tables as they were at one instant.
func (pl *Pipeline) Change(f func()) {
	pl.mu.Lock()
	defer pl.mu.Unlock()
	f()
}

// Process runs a frame through the pipeline and appends what leaves it to out.
// It is safe for concurrent use, and neither changes nor keeps the frame.
func (pl *Pipeline) Process(out []Output, port uint32, frame []byte, down *PortSet, traced bool) []Output {
	return pl.process(out, port, frame, journey{down: down, traced: traced})
}

// Explain lists the tables with a key that a traced frame meets.
func (pl *Pipeline) Explain(port uint32, frame []byte) (steps []Step) {
	pl.process(nil, port, frame, journey{down: new(PortSet), traced: true, steps: &steps})
	return steps
}

func (pl *Pipeline) process(out []Output, port uint32, frame []byte, j journey) []Output {
	pl.mu.RLock()
	defer pl.mu.RUnlock()
	p := pl.receive(frame, j)
	defer pl.spare.Put(p)
	p.passes, p.fields[pl.std.ingressPort] = &p.first, Value{Lo: uint64(port)}
	return pl.admit(out, p)
}

func (pl *Pipeline) receive(frame []byte, j journey) *packet {
	p, ok := pl.spare.Get().(*packet)
	if !ok {
		p = &packet{fields: make([]Value, len(pl.blank)), varbits: make([][]byte, pl.varbits)}
	}
	copy(p.fields, pl.blank)
	clear(p.varbits)
	p.journey, p.pass = j, pass{frame: frame, rest: frame, length: len(frame), longest: math.MaxInt}
	p.fields[pl.std.packetLength] = Value{Lo: uint64(len(frame))}
	for _, f := range pl.std.clocks {
		p.fields[f.slot] = Value{Lo: uint64(time.Now().UnixMicro())}.and(f.mask)
	}
	return p
}

// fork returns a copy of a packet as it is now.
func (pl *Pipeline) fork(original *packet) *packet {
	p := pl.receive(original.frame, original.journey)
	copy(p.fields, original.fields)
	copy(p.varbits, original.varbits)
	p.rest, p.length, p.longest = original.rest, original.length, original.longest
	return p
}

// inherit leaves a packet only the listed metadata of another.
func (pl *Pipeline) inherit(p, original *packet, r repeat, instance uint64) {
	for _, span := range pl.metadata {
		clear(p.fields[span[0]:span[1]])
	}
	for _, slot := range r.keeps {
		p.fields[slot] = original.fields[slot]
	}
	p.fields[pl.std.instanceType], p.fields[pl.std.packetLength] = Value{Lo: instance}, Value{Lo: uint64(p.length)}
}

// walk reports false for a packet that has been round too often.
func (p *packet) walk(n *node) bool {
	*p.passes++
	p.exited, p.clone = false, repeat{}
	for n != nil && !p.exited {
		n = (*n)(p)
	}
	return *p.passes <= maxPasses
}

// admit takes a packet through the parser and ingress, and on from there.
func (pl *Pipeline) admit(out []Output, p *packet) []Output {
	port := p.fields[pl.std.ingressPort]
	pl.parse(p)
	if !p.walk(pl.ingress) {
		return out
	}
	if replicas := pl.cloning(p); replicas != nil {
		// It is the frame as it was received.
		clone := pl.receive(p.frame, p.journey)
		defer pl.spare.Put(clone)
		clone.fields[pl.std.ingressPort] = port
		pl.parse(clone)
		pl.inherit(clone, p, p.clone, ingressClone)
		out = pl.replicate(out, clone, replicas)
	}
	if p.resubmit.asked {
		return pl.readmit(out, p, p.frame, p.resubmit, resubmitted)
	}
	if group := p.fields[pl.std.group].Lo; group != 0 {
		p.fields[pl.std.instanceType] = Value{Lo: replicated}
		return pl.replicate(out, p, pl.Multicast[uint32(group)])
	}
	p.fields[pl.std.instanceType] = Value{Lo: normal}
	return pl.send(out, p, uint32(p.fields[pl.std.egressSpec].Lo))
}

func (pl *Pipeline) cloning(p *packet) []Replica {
	if !p.clone.asked || p.traced {
		return nil
	}
	return pl.Clones[p.cloneSession]
}

func (pl *Pipeline) readmit(out []Output, original *packet, frame []byte, r repeat, instance uint64) []Output {
	p := pl.receive(frame, original.journey)
	defer pl.spare.Put(p)
	pl.inherit(p, original, r, instance)
	return pl.admit(out, p)
}

func (pl *Pipeline) replicate(out []Output, original *packet, replicas []Replica) []Output {
	for _, r := range replicas {
		p := pl.fork(original)
		p.fields[pl.std.replica] = Value{Lo: uint64(r.Instance)}
		out = pl.send(out, p, r.Port)
		pl.spare.Put(p)
	}
	return out
}

func (pl *Pipeline) send(out []Output, p *packet, port uint32) []Output {
	if port == DropPort {
		return out
	}
	p.fields[pl.std.egressPort] = Value{Lo: uint64(port)}
	p.fields[pl.std.egressSpec] = Value{}
	p.fields[pl.std.packetLength] = Value{Lo: uint64(p.length)}
	if !p.walk(pl.egress) {
		return out
	}
	if replicas := pl.cloning(p); replicas != nil {
		clone := pl.fork(p)
		defer pl.spare.Put(clone)
		pl.inherit(clone, p, p.clone, egressClone)
		out = pl.replicate(out, clone, replicas)
	}
	if p.fields[pl.std.egressSpec].Lo == DropPort {
		return out
	}
	frame := pl.deparse(p)
	if p.recirculate.asked {
		return pl.readmit(out, p, frame, p.recirculate, recirculated)
	}
	return append(out, Output{port, frame})
}

func (pl *Pipeline) deparse(p *packet) []byte {
	p.run(pl.update)
	w := BitWriter{buf: make([]byte, 0, max(p.length, 0))}
	for _, h := range pl.emitted {
		if p.fields[h.valid].isSet() {
			for i := range h.fields {
				h.fields[i].write(&w, p)
			}
		}
	}
	frame := append(w.Finish(), p.rest...)
	return frame[:min(uint64(len(frame)), p.longest)]
}
