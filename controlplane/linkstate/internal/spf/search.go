package spf

// search is the memory that the tables of one computation take turns to use.
type search struct {
	heap  heap
	queue []Vertex
	marks set
}

func newSearch(vertices int) *search { return &search{marks: set{in: make([]bool, vertices)}} }

// set is vertices in the order in which they were added.
type set struct {
	in   []bool
	list []Vertex
}

func (s *set) has(v Vertex) bool { return s.in[v] }

// add reports whether the vertex is new.
func (s *set) add(v Vertex) bool {
	if s.in[v] {
		return false
	}
	s.in[v], s.list = true, append(s.list, v)
	return true
}

func (s *set) clear() {
	for _, v := range s.list {
		s.in[v] = false
	}
	s.list = s.list[:0]
}

// heap has the nearest vertex on top. container/heap would allocate for each.
type heap []queued

type queued struct {
	dist   uint64
	vertex Vertex
}

func (h *heap) push(dist uint64, v Vertex) {
	q, i := append(*h, queued{}), len(*h)
	for ; i > 0 && q[(i-1)/2].dist > dist; i = (i - 1) / 2 {
		q[i] = q[(i-1)/2]
	}
	q[i], *h = queued{dist, v}, q
}

func (h *heap) pop() (uint64, Vertex) {
	q, n := *h, len(*h)-1
	top, last, i := q[0], q[n], 0
	for child := 1; child < n; i, child = child, 2*child+1 {
		if child+1 < n && q[child+1].dist < q[child].dist {
			child++
		}
		if q[child].dist >= last.dist {
			break
		}
		q[i] = q[child]
	}
	q[i], *h = last, q[:n]
	return top.dist, top.vertex
}
