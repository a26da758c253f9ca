package weights

type bid struct {
	group, to int
	value     float64
}

// queue is a binary heap with the highest bid first. container/heap would
// allocate for each of the bids, which number as many as the slots.
type queue []bid

func (q *queue) push(b bid) {
	h := append(*q, b)
	for i := len(h) - 1; i > 0 && h[i].value > h[(i-1)/2].value; i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
	*q = h
}

func (q *queue) pop() bid {
	h := *q
	top := h[0]
	h[0] = h[len(h)-1]
	h = h[:len(h)-1]
	for i := 0; 2*i+1 < len(h); {
		child := 2*i + 1
		if child+1 < len(h) && h[child+1].value > h[child].value {
			child++
		}
		if h[child].value <= h[i].value {
			break
		}
		h[i], h[child] = h[child], h[i]
		i = child
	}
	*q = h
	return top
}
