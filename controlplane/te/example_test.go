package te_test

import (
	"context"
	"fmt"
	"log"

	"github.com/headgate/headgate/controlplane/te"
)

func ExampleSolve() {
	links := []te.Link{
		{A: "a", B: "c", Links: 3, Gbps: 100},
		{A: "a", B: "b", Links: 2, Gbps: 100},
		{A: "b", B: "c", Links: 2, Gbps: 100},
	}
	demands := []te.Demand{{From: "a", To: "c", Gbps: 300}}
	s, err := te.Solve(context.Background(), links, demands, te.Options{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("MLU %.2f, and nothing beats %.2f\n", s.MLU, s.LowerBound)
	for _, p := range s.Splits[0].Paths {
		fmt.Printf("via %v: %.2f\n", p.Via, p.Share)
	}
	// Output:
	// MLU 0.60, and nothing beats 0.60
	// via []: 0.60
	// via [b]: 0.40
}
