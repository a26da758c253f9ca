package main

import (
	"errors"
	"log/slog"
	"strings"

	"github.com/spf13/cobra"
)

const (
	logLevelFlag  = "log-level"
	logFormatFlag = "log-format"
)

// newLogger logs to standard error as --log-level and --log-format say.
func newLogger(cmd *cobra.Command) *slog.Logger {
	flags := cmd.Root().PersistentFlags()
	var options slog.HandlerOptions
	if level, ok := flags.Lookup(logLevelFlag).Value.(*logLevel); ok {
		options.Level = level.Level
	}
	if flags.Lookup(logFormatFlag).Value.String() == "json" {
		return slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), &options))
	}
	return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &options))
}

type logLevel struct{ slog.Level }

func (*logLevel) Type() string     { return "level" }
func (l *logLevel) String() string { return strings.ToLower(l.Level.String()) }

func (l *logLevel) Set(text string) error {
	if l.UnmarshalText([]byte(text)) != nil {
		return errors.New("use debug, info, warn or error")
	}
	return nil
}

type logFormat struct{ json bool }

func (*logFormat) Type() string { return "format" }

func (f *logFormat) String() string {
	if f.json {
		return "json"
	}
	return "text"
}

func (f *logFormat) Set(text string) error {
	if text != "text" && text != "json" {
		return errors.New("use text or json")
	}
	f.json = text == "json"
	return nil
}
