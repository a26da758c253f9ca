package clos

// residual is a graph for Dinic's maximum flow. Arc i's reverse is arc i^1.
type residual struct {
	arcs        []arc
	out         [][]int
	depth, next []int
	dust        float64
}

type arc struct {
	to   int
	room float64
}

func newResidual(nodes int, dust float64) *residual {
	return &residual{out: make([][]int, nodes), depth: make([]int, nodes), next: make([]int, nodes), dust: dust}
}

// reset empties the graph, and keeps its memory for the next.
func (g *residual) reset(nodes int) {
	g.arcs, g.out, g.depth, g.next = g.arcs[:0], g.out[:nodes], g.depth[:nodes], g.next[:nodes]
	for n := range g.out {
		g.out[n] = g.out[n][:0]
	}
}

func (g *residual) add(from, to int, room float64) {
	g.out[from] = append(g.out[from], len(g.arcs))
	g.out[to] = append(g.out[to], len(g.arcs)+1)
	g.arcs = append(g.arcs, arc{to, room}, arc{from, 0})
}

// minCut returns the nodes that the source still reaches under a maximum flow.
func (g *residual) minCut(source, sink int) []bool {
	for g.layer(source); g.depth[sink] > 0; g.layer(source) {
		clear(g.next)
		for _, i := range g.out[source] {
			if a := &g.arcs[i]; a.room > g.dust {
				a.room -= g.push(a.to, sink, a.room)
			}
		}
	}
	reached := make([]bool, len(g.depth))
	for n, depth := range g.depth {
		reached[n] = depth > 0
	}
	return reached
}

// layer numbers the nodes by their distance from the source, which is 1. Those out of reach get 0.
func (g *residual) layer(source int) {
	clear(g.depth)
	g.depth[source] = 1
	for queue := []int{source}; len(queue) > 0; queue = queue[1:] {
		for _, i := range g.out[queue[0]] {
			if a := g.arcs[i]; a.room > g.dust && g.depth[a.to] == 0 {
				g.depth[a.to], queue = g.depth[queue[0]]+1, append(queue, a.to)
			}
		}
	}
}

// push sends as much of an amount as it can towards the sink, and returns that.
func (g *residual) push(n, sink int, amount float64) float64 {
	if n == sink {
		return amount
	}
	left := amount
	for ; g.next[n] < len(g.out[n]); g.next[n]++ {
		i := g.out[n][g.next[n]]
		if a := &g.arcs[i]; a.room > g.dust && g.depth[a.to] == g.depth[n]+1 {
			sent := g.push(a.to, sink, min(left, a.room))
			a.room -= sent
			g.arcs[i^1].room += sent
			if left -= sent; left <= g.dust {
				break
			}
		}
	}
	return amount - left
}
