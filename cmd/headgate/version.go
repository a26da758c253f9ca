package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/p4src"
)

// release is set by the linker, for "make dist".
var release string

type build struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
	// Pipeline is the cookie of the built-in one.
	Pipeline string `json:"pipeline"`
}

func thisBuild() build {
	b := build{Version: release, Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok {
		b.Version = cmp.Or(b.Version, info.Main.Version)
		for _, s := range info.Settings {
			if s.Key == "vcs.revision" {
				b.Commit = s.Value
			}
		}
	}
	b.Version = cmp.Or(b.Version, "(devel)")
	return b
}

func (b build) String() string {
	return fmt.Sprintf("headgate %s\ncommit    %s\nbuilt     %s, %s\npipeline  %s\n", b.Version, cmp.Or(b.Commit, "unknown"), b.Go, b.Platform, b.Pipeline)
}

func newVersionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Print the version, and what it was built from",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			b := thisBuild()
			b.Pipeline = fmt.Sprintf("%016x", p4src.Cookie())
			return answerText(cmd, b)
		},
	}
	registerJSON(cmd.Flags())
	return cmd
}
