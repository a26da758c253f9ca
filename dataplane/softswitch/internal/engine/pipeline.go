package engine

import "sync"

// DropPort is the egress port that stands for a drop.
const DropPort = 511

const instanceIngressClone = 1

// Pipeline is a loaded program with its forwarding state.
type Pipeline struct {
	Tables   map[string]*Table
	Counters map[string][]Counter
	Meters   map[string][]Meter
	// Clones holds the clone sessions. Changing it needs the lock.
	Clones map[uint32][]Replica

	mu sync.RWMutex

	blank    []Value // the fields of a packet before it is parsed
	varbits  int
	metadata [][2]int // the spans of slots that are not in headers
	std      standard

	parse           *state
	verify, update  []statement
	ingress, egress *node
	emitted         []*header

	spare sync.Pool
}

// Replica is one copy that a clone session makes.
type Replica struct{ Port, Instance uint32 }

// packet is the state of one frame on its way through.
type packet struct {
	frame   []byte
	rest    []byte // what the parser has not taken
	length  int    // with the headers added and removed so far
	fields  []Value
	varbits [][]byte
	args    []Value // of the running action
	down    *PortSet
	scratch []byte
	// traced packets are not counted, metered or cloned.
	traced bool

	cloneSession uint32
	cloneKeeps   []int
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
	pl.mu.RLock()
	defer pl.mu.RUnlock()
	p := pl.receive(port, frame, down)
	defer pl.spare.Put(p)
	p.traced = traced
	p.walk(pl.ingress)

	if p.cloneSession != 0 && !traced {
		for _, replica := range pl.Clones[p.cloneSession] {
			out = pl.clone(out, p, replica.Port)
		}
	}
	return pl.send(out, p, uint32(p.fields[pl.std.egressSpec].Lo))
}

func (pl *Pipeline) receive(port uint32, frame []byte, down *PortSet) *packet {
	p, ok := pl.spare.Get().(*packet)
	if !ok {
		p = &packet{fields: make([]Value, len(pl.blank)), varbits: make([][]byte, pl.varbits)}
	}
	copy(p.fields, pl.blank)
	clear(p.varbits)
	p.frame, p.rest, p.length, p.down, p.cloneSession, p.traced = frame, frame, len(frame), down, 0, false
	p.fields[pl.std.ingressPort] = Value{Lo: uint64(port)}
	p.fields[pl.std.packetLength] = Value{Lo: uint64(len(frame))}
	for s := pl.parse; s != nil; {
		s = s.run(p)
	}
	p.run(pl.verify)
	return p
}

func (p *packet) walk(n *node) {
	for n != nil {
		n = (*n)(p)
	}
}

// clone sends the frame as it was received, with only the listed metadata.
func (pl *Pipeline) clone(out []Output, original *packet, port uint32) []Output {
	p := pl.receive(uint32(original.fields[pl.std.ingressPort].Lo), original.frame, original.down)
	defer pl.spare.Put(p)
	for _, span := range pl.metadata {
		clear(p.fields[span[0]:span[1]])
	}
	for _, slot := range original.cloneKeeps {
		p.fields[slot] = original.fields[slot]
	}
	p.fields[pl.std.instanceType] = Value{Lo: instanceIngressClone}
	return pl.send(out, p, port)
}

func (pl *Pipeline) send(out []Output, p *packet, port uint32) []Output {
	if port == DropPort {
		return out
	}
	p.fields[pl.std.egressPort] = Value{Lo: uint64(port)}
	p.fields[pl.std.egressSpec] = Value{}
	p.fields[pl.std.packetLength] = Value{Lo: uint64(p.length)}
	p.walk(pl.egress)
	if p.fields[pl.std.egressSpec].Lo == DropPort {
		return out
	}
	p.run(pl.update)

	w := BitWriter{buf: make([]byte, 0, max(p.length, 0))}
	for _, h := range pl.emitted {
		if p.fields[h.valid].isSet() {
			for i := range h.fields {
				h.fields[i].write(&w, p)
			}
		}
	}
	return append(out, Output{port, append(w.Finish(), p.rest...)})
}
