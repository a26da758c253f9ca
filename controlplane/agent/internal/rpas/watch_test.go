package rpas

import (
	"fmt"
	"log/slog"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/headgate/headgate/controlplane/internal/routing/rib"
)

func TestTheFilterLogIsSlowAndLosesNoCount(t *testing.T) {
	var out strings.Builder
	l := rpaLog{log: slog.New(slog.NewTextHandler(&out, nil))}
	for second := range uint64(60) {
		l.tell(time.Unix(int64(second), 0), []rib.StatementStatus{{In: rib.Filtered{Count: 100 * min(second, 15)}, Violations: int(second / 30)}})
	}
	got := fmt.Sprint(regexp.MustCompile(`(routes|prefixes)=\d+`).FindAllString(out.String(), -1))
	if got != "[routes=100 routes=1000 routes=400 prefixes=1]" {
		t.Error(out.String())
	}
}
