package waiting

import "math"

// holdingHeap is a binary heap with the earliest end first. Unlike container/heap it allocates
// nothing for an element, which matters at millions of jobs.
type holdingHeap []holding

func (h holdingHeap) nextEnd() float64 {
	if len(h) == 0 {
		return math.Inf(1)
	}
	return h[0].end
}

func (h *holdingHeap) push(held holding) {
	*h = append(*h, held)
	items, i := *h, len(*h)-1
	for ; i > 0 && items[(i-1)/2].end > held.end; i = (i - 1) / 2 {
		items[i] = items[(i-1)/2]
	}
	items[i] = held
}

func (h *holdingHeap) pop() holding {
	items := *h
	first, last, size := items[0], items[len(items)-1], len(items)-1
	i := 0
	for child := 1; child < size; i, child = child, 2*child+1 {
		if child+1 < size && items[child+1].end < items[child].end {
			child++
		}
		if items[child].end >= last.end {
			break
		}
		items[i] = items[child]
	}
	items[i], *h = last, items[:size]
	return first
}
