package console

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/internal/gnmitree"
)

// reportedItems bounds each list in a report, so that a full table makes no large archive.
const reportedItems = 50_000

var reportedBranches = []string{
	agentapi.SystemPath, agentapi.OverviewPath, agentapi.TargetPath, agentapi.BudgetPath, agentapi.SummaryPath, agentapi.ResourcesPath,
	agentapi.PortsPath, agentapi.NeighborsPath, agentapi.PeersPath, agentapi.RangesPath, agentapi.BFDPath, agentapi.GroupsPath,
	agentapi.RoutesPath, agentapi.DegradedPath, agentapi.RPAsPath, agentapi.StagedPath, agentapi.CountersPath, agentapi.EventsPath, agentapi.MovesPath,
	agentapi.LAGsPath, agentapi.VLANsPath, agentapi.LLDPPath, agentapi.MACsPath, agentapi.ACLsPath,
}

// WriteReport writes a .tar.gz of all that a bug report needs, with no password and no key.
// It returns a line for each part that is missing or cut short, as the archive's README has them.
func (c Console) WriteReport(ctx context.Context, to io.Writer) (gaps []string, err error) {
	err = c.run(ctx, func(s *session) error {
		packed := gzip.NewWriter(to)
		archive, now := tar.NewWriter(packed), time.Now()
		var written error
		add := func(name, text string) {
			written = errors.Join(written, archive.WriteHeader(&tar.Header{Name: "headgate-report/" + name, Mode: 0o600, Size: int64(len(text)), ModTime: now}))
			_, err := io.WriteString(archive, text)
			written = errors.Join(written, err)
		}
		d, err := one[agentapi.Diagnostics](ctx, s, agentapi.DiagnosticsPath)
		if err != nil {
			gaps = append(gaps, fmt.Sprint("the file, the metrics and the goroutines: ", err))
		}
		add("agent.yaml", d.Config)
		add("metrics.txt", d.Metrics)
		add("goroutines.txt", d.Goroutines)
		for _, branch := range reportedBranches {
			query := gnmitree.At(branch)
			text, err := s.dump(ctx, query)
			if err != nil {
				gaps = append(gaps, fmt.Sprintf("%s: %v", query[0].GetName(), err))
			}
			add(query[0].GetName()+".jsonl", text)
		}
		readme := fmt.Sprintf("Report format 1, of %s, version %s, on %s, at %s.\nEach .jsonl is a branch of the API, with a document on each line.\n",
			s.System.Name, s.System.Version, d.Platform, now.UTC().Format(time.RFC3339))
		if gaps != nil {
			readme += "Not whole: " + strings.Join(gaps, "\nNot whole: ") + "\n"
		}
		add("README", readme)
		return errors.Join(ctx.Err(), written, archive.Close(), packed.Close())
	})
	return gaps, err
}

func (s *session) dump(ctx context.Context, query gnmitree.Path) (string, error) {
	var lines bytes.Buffer
	count := 0
	err := gnmitree.EachText(ctx, s, query, func(_ gnmitree.Path, text []byte) error {
		count++
		if count > reportedItems {
			return fmt.Errorf("only the first %d are here", reportedItems)
		}
		lines.Write(text)
		return lines.WriteByte('\n')
	})
	return lines.String(), err
}
