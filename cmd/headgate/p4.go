package main

import (
	"cmp"
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/headgate/headgate/internal/junit"
	"github.com/headgate/headgate/internal/p4check"
	"github.com/headgate/headgate/internal/p4files"
	"github.com/headgate/headgate/internal/p4map/propose"
	"github.com/headgate/headgate/internal/p4rt"
)

func newP4Command() *cobra.Command {
	cmd := &cobra.Command{Use: "p4", Short: "Route with a P4 program of your own"}
	cmd.AddCommand(newP4MapCommand(), newP4CheckCommand())
	return cmd
}

func newP4MapCommand() *cobra.Command {
	var files p4files.Files
	var output string
	cmd := &cobra.Command{
		Use: "map P4INFO", Short: "Propose a mapping, which says what a program's tables mean", Args: cobra.ExactArgs(1),
		Example: "  headgate p4 map my.p4info.txtpb --device-config my.json -o my.mapping.yaml",
		RunE: func(cmd *cobra.Command, args []string) error {
			files.P4Info = args[0]
			p, err := files.Read()
			if err != nil {
				return badInput(err)
			}
			info, err := p4rt.ParseP4Info(p.P4Info)
			if err != nil {
				return badInputf("%s: %w", args[0], err)
			}
			text, err := propose.Mapping(info, p.DeviceConfig)
			if err != nil {
				return badInputf("%s: %w", args[0], err)
			}
			p.Mapping, p.MappingName = []byte(text), cmp.Or(output, "the mapping")
			if _, err := p.Profile(); err != nil {
				warnf(cmd, "it needs your hand: %v", err)
			}
			write := func(w io.Writer) error {
				_, err := io.WriteString(w, text)
				return err
			}
			if output == "" {
				return write(cmd.OutOrStdout())
			}
			return writeFile(output, write)
		},
	}
	cmd.Flags().StringVar(&files.DeviceConfig, "device-config", "", "the program's bmv2 JSON `file`, with which it guesses less")
	cmd.Flags().StringVarP(&output, "output", "o", "", "write the mapping to this `file`")
	return cmd
}

func newP4CheckCommand() *cobra.Command {
	var files p4files.Files
	var target, report string
	cmd := &cobra.Command{
		Use: "check", Short: "Prove a program and its mapping with packets, on a switch that it starts", Args: cobra.NoArgs,
		Example: "  headgate p4 check --p4info my.p4info.txtpb --device-config my.json --mapping my.mapping.yaml --junit p4.xml",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if target != "embedded" && target != "bmv2" {
				return badInputf("--target is embedded or bmv2, and not %q", target)
			}
			if files.P4Info == "" || files.DeviceConfig == "" || files.Mapping == "" {
				return badInputf("it needs --p4info, --device-config and --mapping")
			}
			p, err := files.Read()
			if err != nil {
				return badInput(err)
			}
			subject, err := p4check.NewSubject(p)
			if err != nil {
				return badInput(err)
			}
			result, err := subject.Run(cmd.Context(), target == "bmv2")
			if err != nil {
				return orInterrupted(cmd, err)
			}
			err = errors.Join(answer(cmd, result, result.WriteText), writeFile(report, func(w io.Writer) error { return junit.Write(w, result.Suite(files.Mapping)) }))
			if err == nil && !result.Passed {
				return errCheckFailed
			}
			return err
		},
	}
	f := cmd.Flags()
	f.StringVar(&files.P4Info, "p4info", "", "the program's P4Info `file`")
	f.StringVar(&files.DeviceConfig, "device-config", "", "its bmv2 JSON `file`")
	f.StringVar(&files.Mapping, "mapping", "", "its mapping `file`")
	f.StringVar(&target, "target", "embedded", "the `switch`: embedded or bmv2")
	f.StringVar(&report, "junit", "", junitUsage)
	registerJSON(f)
	return cmd
}
