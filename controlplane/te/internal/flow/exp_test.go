package flow

import (
	"math"
	"testing"
)

func TestExponentialAgreesWithTheLibrary(t *testing.T) {
	for x := -200.0; x <= 200; x += 0.0137 {
		if got, want := exponential(x), math.Exp(x); math.Abs(got/want-1) > 1e-12 {
			t.Fatalf("e^%v is %v, want %v", x, got, want)
		}
	}
	if low, high := exponential(-1e300), exponential(1e100); !(low > 0) || math.IsInf(high, 0) || high <= exponential(1e99) {
		t.Errorf("far out it is %v and %v", low, high)
	}
}
