package main

import (
	"github.com/spf13/cobra"

	"github.com/headgate/headgate/controlplane/doctor"
	"github.com/headgate/headgate/internal/tlsfile"
)

type doctorFlags struct {
	config, target string
	deviceID       uint64
	tls            tlsfile.Files
	probe          bool
}

func (f *doctorFlags) patient() (*doctor.Patient, error) {
	if f.config != "" {
		return doctor.FromConfig(f.config)
	}
	security, err := f.tls.Client()
	return doctor.AtAddress(f.target, f.deviceID, security), err
}

func newDoctorCommand() *cobra.Command {
	var f doctorFlags
	cmd := &cobra.Command{
		Use:   "doctor [--config FILE | --target HOST:PORT]",
		Short: "Report a switch's pipeline, sizes and group forms, and whether a configuration fits it",
		Long: `Report a switch's pipeline, sizes and group forms, and whether a configuration fits it.

It only reads, and can run beside the agent, whose faults it reports too. With
--probe it also becomes the switch's primary, so the agent must be stopped. It then
inserts and deletes one group of each form, which no route points at. On PINS it
also tries the ports and a trap, and listens for trapped packets.`,
		Example: "  headgate doctor --config examples/agent.yaml\n  headgate doctor --target 127.0.0.1:9559 --probe",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			patient, err := f.patient()
			if err != nil {
				return badInput(err)
			}
			report, err := patient.Examine(cmd.Context(), f.probe)
			if err != nil {
				return err
			}
			if err := answer(cmd, report, report.WriteText); err != nil || report.Passed {
				return err
			}
			return errCheckFailed
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.config, "config", "", "an agent's configuration `file`, which names the target")
	addressVar(flags, &f.target, "target", defaultSwitch, "the address of the P4Runtime switch")
	flags.Uint64Var(&f.deviceID, "device-id", 1, deviceIDUsage)
	registerClientTLS(flags, &f.tls)
	flags.BoolVar(&f.probe, "probe", false, "find the group forms by writing a trial group of each")
	registerJSON(flags)
	for _, name := range []string{"target", "device-id", "tls-ca", "tls-cert", "tls-key", "tls-server-name"} {
		cmd.MarkFlagsMutuallyExclusive("config", name)
	}
	return cmd
}
