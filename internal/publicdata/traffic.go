package publicdata

import (
	"encoding/json"
	"os"
	"strconv"
	"strings"
	"testing"
)

// Trace is a fabric's demands in the order of time.
type Trace struct {
	Nodes []struct{}
	// Links has both directions of each.
	Links []struct {
		Source, Target int
		Capacity       float64
	}
	// Matrices are row by row, and Optima the least utilisation that was published for each.
	Matrices [][]float64 `json:"-"`
	Optima   []float64   `json:"-"`
}

// Traffic reads that of the pods "a" or "b".
func Traffic(tb testing.TB, pod string) (t Trace) {
	tb.Helper()
	read := func(suffix string) string {
		data, err := os.ReadFile(Path(tb, "traffic/Facebook_pod_"+pod+suffix))
		if err != nil {
			tb.Fatal(err)
		}
		return string(data)
	}
	numbers := func(text string) (all []float64) {
		for field := range strings.FieldsSeq(text) {
			x, err := strconv.ParseFloat(field, 64)
			if err != nil {
				tb.Fatal(err)
			}
			all = append(all, x)
		}
		return all
	}
	if err := json.Unmarshal([]byte(read(".json")), &t); err != nil {
		tb.Fatal(err)
	}
	for line := range strings.Lines(read("_5.hist")) {
		t.Matrices = append(t.Matrices, numbers(line))
	}
	t.Optima = numbers(read("_5.opt"))
	if len(t.Matrices) == 0 || len(t.Optima) < len(t.Matrices) {
		tb.Fatalf("there are %d matrices and %d optima", len(t.Matrices), len(t.Optima))
	}
	return t
}
